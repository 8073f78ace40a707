package kernel

import (
	"encoding/binary"
	"os"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// The kernel drops a page only once it can lock it, and a page is locked while a
// request reads or partly writes it. A thread that waits for such a page cannot be
// killed, and keeps the connection open. So the code in this file avoids asking for
// pages that wait for this daemon, and never lets a reply depend on one without a limit.

// Extent is a range of a file's bytes.
type Extent struct {
	File       file.Number
	Start, End int64
}

// lastPage returns the offset of the page that holds the extent's last byte, and whether
// the extent covers all of that page.
func (e Extent) lastPage(pageSize int64) (offset int64, whole bool) {
	offset = (e.End - 1) / pageSize * pageSize
	return offset, e.Start <= offset && e.End == offset+pageSize
}

// keepsRefusedSince is the first minor version of the protocol whose kernels may go
// on showing the bytes of a refused write. Older ones read such a page again.
const keepsRefusedSince = 45

// refusalPatience bounds the wait of a refused write for the kernel.
const refusalPatience = 2 * time.Second

// FlushPages makes the kernel write back what programs have stored in an extent
// through mappings, and drop its pages. It reports whether that was done in time.
// If not, it goes on in the background. The caller holds no file's lock.
func (c *Conn) FlushPages(e Extent, patience time.Duration) bool {
	return within(patience, func() { c.expirePages(e) })
}

// DropPagesLater drops the pages of an extent once the current request has its reply.
func (c *Conn) DropPagesLater(e Extent) { go c.expirePages(e) }

// DropRefused drops the pages into which write(2) has copied bytes that are about to
// be refused. It comes before the reply, so that even the writer cannot read them back.
func (c *Conn) DropRefused(e Extent) {
	if c.minor < keepsRefusedSince {
		c.DropPagesLater(e) // for the sake of mappings
		return
	}
	within(refusalPatience, func() {
		// The kernel ends a request with the first page that it fills only in part and had
		// not read. That page is locked until the reply, but not valid, so nobody sees its bytes.
		lastPage, whole := e.lastPage(int64(os.Getpagesize()))
		if !whole && !c.hasPage(e.File, lastPage) {
			e.End = lastPage
		}
		c.expirePages(e)
	})
}

// AwaitWriteback returns once the pages that the kernel has begun to write back are
// stored. On a mount without [Mount.Block], syncfs(2) does not wait for that. The kernel
// does not tell how many are left, so this waits until they have stopped coming, or
// until patience has run out because programs keep making more.
func (c *Conn) AwaitWriteback(patience time.Duration) {
	const (
		quiet = 20 * time.Millisecond
		// After this many other requests, a write that was ready would have had its turn.
		overtaking = 4 * maxWorkers
	)
	anyFile := func(file.Number) bool { return true }
	writes, requests := c.writebacks.await(anyFile), c.workers.count()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		time.Sleep(quiet)
		drained := !c.hasRequest() || c.workers.count()-requests > overtaking
		latest := c.writebacks.await(anyFile)
		if latest == writes && drained {
			return
		}
		if latest != writes {
			writes, requests = latest, c.workers.count()
		}
	}
}

// hasRequest reports whether the kernel has a request that no worker has taken.
func (c *Conn) hasRequest() bool {
	c.closing.RLock()
	defer c.closing.RUnlock()
	fds := []unix.PollFd{{Fd: int32(c.fd), Events: unix.POLLIN}}
	_, _ = unix.Poll(fds, 0) // which leaves no event if it fails
	return fds[0].Revents&unix.POLLIN != 0
}

// within runs work, and reports whether it ended in time.
func within(patience time.Duration, work func()) bool {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	select {
	case <-done:
		return true
	case <-time.After(patience):
		return false
	}
}

func (c *Conn) expirePages(e Extent) {
	if e.Start < e.End {
		c.reads.await(func(n file.Number) bool { return n == e.File })
		c.expireFile(e.File, e.Start, e.End-e.Start)
	}
}

// hasPage reports whether the kernel holds a valid page at an offset within a file.
// It asks for the page's first byte, which takes no lock.
func (c *Conn) hasPage(n file.Number, offset int64) bool {
	id, answer := c.probes.start()
	// The body is: unique u64 | node u64 | offset u64 | length u32 | 4 more bytes.
	body := binary.NativeEndian.AppendUint64(nil, uint64(id))
	body = binary.NativeEndian.AppendUint64(body, uint64(n))
	body = binary.NativeEndian.AppendUint64(body, uint64(offset))
	body = binary.NativeEndian.AppendUint32(body, 1)
	body = binary.NativeEndian.AppendUint32(body, 0)
	asked := c.notify(fuse.NOTIFY_RETRIEVE_CACHE, body)
	if !asked {
		c.probes.finish(id, false)
	}
	return <-answer
}
