package kernel

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Conn is a mount's connection.
type Conn struct {
	server *fuse.ProtocolServer
	log    *slog.Logger
	crew   crew
	spin   spin // the listener's

	closing sync.RWMutex // shared by notifications, which may outlive the workers
	fd      int
}

// Connect mounts a filesystem, and agrees on the protocol. The connection must
// then be served.
func Connect(m Mount, fs fuse.RawFileSystem, options fuse.MountOptions, log *slog.Logger) (*Conn, error) {
	options.MaxWrite, options.Logger = MaxRequest, slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	fd, err := m.attach()
	if err != nil {
		return nil, err
	}
	c := &Conn{server: fuse.NewProtocolServer(fs, &options), log: log, fd: fd}
	if err := c.greet(); err != nil {
		return nil, errors.Join(fmt.Errorf("starting the connection: %w", err), unix.Close(fd), m.Detach())
	}
	return c, nil
}

// greet answers the first request, which is INIT.
func (c *Conn) greet() error {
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
	_, err = unix.Write(c.fd, c.answer(b, r))
	return err
}

// Serve answers requests, and returns after the last one once the mount is gone.
func (c *Conn) Serve() {
	c.crew.run(c.work)
	c.closing.Lock()
	defer c.closing.Unlock()
	_ = unix.Close(c.fd) // it has nothing to flush
	c.fd = -1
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
			c.crew.begin(w, r)
			reply := c.answer(b, r)
			c.crew.end(r)
			c.send(r, reply)
		}
		if !errors.Is(err, unix.EAGAIN) {
			if !errors.Is(err, unix.ENODEV) {
				c.log.Error("cannot read from the kernel", "cause", err)
			}
			return err
		}
		if !c.crew.listen(w) {
			return nil
		}
	}
}

// await returns the next request, as the listener.
func (c *Conn) await(b *buffer, maySpin bool) (r request, err error) {
	received := func() bool {
		r, err = b.receive(c.fd)
		return !errors.Is(err, unix.EAGAIN)
	}
	if maySpin && c.spin.until(received) {
		return r, err
	}
	for {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLIN}}, -1) // the read tells what happened
		if received() {
			return r, err
		}
	}
}

// answer returns the reply to a request, which is empty if it takes none.
func (c *Conn) answer(b *buffer, r request) []byte {
	if r.opcode() == opPoll { // files are always ready, and the kernel asks no more
		return b.refuse(r, fuse.ENOSYS)
	}
	in, out := b.arrange(r)
	n, status := c.server.HandleRequest([][]byte{in}, [][]byte{out})
	if !status.Ok() {
		return b.refuse(in, status)
	}
	return out[:n]
}

func (c *Conn) send(r request, reply []byte) {
	if len(reply) == 0 {
		return
	}
	// ENOENT says that nobody waits for the reply any more.
	if _, err := unix.Write(c.fd, reply); err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		c.log.Warn("the kernel refused a reply", "opcode", r.opcode(), "cause", err)
	}
}
