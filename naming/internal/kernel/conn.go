package kernel

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Filesystem answers requests: those that go-fuse decodes, and two that it does not.
// The kernel sends those only to a mount with [Mount.Block] set.
type Filesystem interface {
	fuse.RawFileSystem
	// SyncFS answers sync(2) and syncfs(2).
	SyncFS() fuse.Status
	// Unmounting is the last request. umount(2) waits for it, but cannot fail any more.
	Unmounting()
}

// Conn is a mount's connection.
type Conn struct {
	fs         Filesystem
	server     *fuse.ProtocolServer
	minor      uint32 // the kernel's version of the protocol
	reads      *requestTable
	writebacks *requestTable // the writes of mapped pages
	probes     probeTable
	log        *slog.Logger
	workers    workerPool
	spin       spin // the listener's

	closing sync.RWMutex // shared by notifications, which may outlive the workers
	fd      int
}

// Connect mounts a filesystem, and agrees on the protocol. The connection must
// then be served.
func Connect(m Mount, fs Filesystem, options fuse.MountOptions, log *slog.Logger) (*Conn, error) {
	options.MaxWrite, options.Logger = MaxRequest, slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	fd, err := m.attach()
	if err != nil {
		return nil, err
	}
	c := &Conn{fs: fs, server: fuse.NewProtocolServer(fs, &options), reads: newRequestTable(), writebacks: newRequestTable(), log: log, fd: fd}
	if err := c.handshake(); err != nil {
		return nil, errors.Join(fmt.Errorf("starting the connection: %w", err), unix.Close(fd), m.Detach())
	}
	return c, nil
}

// handshake answers the first request, which is INIT.
func (c *Conn) handshake() error {
	b, err := newBuffer()
	if err != nil {
		return err
	}
	defer b.free()
	if err := unix.SetNonblock(c.fd, true); err != nil {
		return err
	}
	r, err := c.await(b, false)
	if err != nil {
		return err
	}
	c.minor = r.minor()
	_, err = unix.Write(c.fd, c.answer(b, r))
	return err
}

// Serve answers requests, and returns after the last one once the mount is gone.
func (c *Conn) Serve() {
	c.workers.run(c.work)
	c.closing.Lock()
	defer c.closing.Unlock()
	_ = unix.Close(c.fd) // it has nothing to flush
	c.fd = -1
	c.probes.abandon()
}

// work is the life of a worker, which begins as the listener.
func (c *Conn) work(w *worker) error {
	b, err := newBuffer()
	if err != nil {
		c.log.Warn("no memory for another request", "cause", err)
		return errNoWorker
	}
	defer b.free()
	for {
		r, err := c.await(b, w.alone)
		for ; err == nil; r, err = b.receive(c.fd) {
			c.handle(w, b, r)
		}
		if !errors.Is(err, unix.EAGAIN) {
			if !errors.Is(err, unix.ENODEV) {
				c.log.Error("cannot read from the kernel", "cause", err)
			}
			return err
		}
		listening := c.workers.listen(w)
		if !listening {
			return nil
		}
	}
}

func (c *Conn) handle(w *worker, b *buffer, r request) {
	switch {
	case r.opcode() == opRead:
		read := c.reads.begin(r.node())
		defer c.reads.end(read)
	case r.isWriteback():
		write := c.writebacks.begin(r.node())
		defer c.writebacks.end(write)
	}
	c.workers.begin(w, r)
	reply := c.answer(b, r)
	c.workers.end(r)
	c.send(r, reply)
}

// await returns the next request, as the listener.
func (c *Conn) await(b *buffer, maySpin bool) (r request, err error) {
	err = unix.EAGAIN
	receive := func() bool {
		r, err = b.receive(c.fd)
		return !errors.Is(err, unix.EAGAIN)
	}
	if maySpin {
		c.spin.until(receive)
	}
	for errors.Is(err, unix.EAGAIN) {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLIN}}, -1) // the read tells what happened
		r, err = b.receive(c.fd)
	}
	return r, err
}

// answer returns the reply to a request, which is empty if it takes none.
func (c *Conn) answer(b *buffer, r request) []byte {
	switch r.opcode() {
	case opPoll: // files are always ready, and the kernel asks no more
		return b.statusReply(r, fuse.ENOSYS)
	case opNotifyReply:
		c.probes.finish(r.unique(), len(r) > retrievedHeader)
		return nil
	case opSyncFS:
		return b.statusReply(r, c.fs.SyncFS())
	case opDestroy:
		c.fs.Unmounting()
		return b.statusReply(r, fuse.OK)
	}
	in, out := b.arrange(r)
	n, status := c.server.HandleRequest([][]byte{in}, [][]byte{out})
	if !status.Ok() {
		return b.statusReply(in, status)
	}
	return out[:n]
}

func (c *Conn) send(r request, reply []byte) {
	if len(reply) == 0 {
		return
	}
	// ENOENT says that nobody waits for the reply any more.
	_, err := unix.Write(c.fd, reply)
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		c.log.Warn("the kernel refused a reply", "opcode", r.opcode(), "cause", err)
	}
}
