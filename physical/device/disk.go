package device

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/watchdog"
)

// calls are the system calls that move data. Tests make them misbehave.
type calls struct {
	read, write, writeThrough vectorCall
	flush                     func(fd int) error
}

func systemCalls() calls {
	writeThrough := func(fd int, vectors [][]byte, offset int64) (int, error) {
		n, err := unix.Pwritev(fd, vectors, offset)
		if err == nil {
			err = unix.Fdatasync(fd)
		}
		return n, err
	}
	return calls{unix.Preadv, unix.Pwritev, writeThrough, unix.Fdatasync}
}

// disk is an open block device or image file.
type disk struct {
	path     string
	file     *os.File
	blocks   atomic.Int64
	readOnly bool
	direct   bool
	calls    calls
	queue    *queue
	discard  discardCall // nil if the device keeps its space
	batches  sync.Pool
	dog      *watchdog.Watchdog

	// inUse is shared by requests, so that none reaches a descriptor that Close
	// has freed for another file.
	inUse sync.RWMutex
	fd    int // -1 once closed

	// flushing makes flushes take turns. The kernel reports a lost write to one
	// of them only. It comes before inUse.
	flushing sync.Mutex
	flushErr error
}

func (d *disk) Size() file.Block { return file.Block(d.blocks.Load()) }

// Watchdog implements [watchdog.Holder].
func (d *disk) Watchdog() *watchdog.Watchdog { return d.dog }

func (d *disk) Read(at file.Block, blocks [][]byte) error {
	if err := d.transfer(at, blocks, (*batch).read); err != nil {
		return d.failure("reading", at, err)
	}
	return nil
}

func (d *disk) Write(at file.Block, blocks [][]byte) error {
	if d.readOnly {
		return d.failure("writing", at, file.ErrReadOnly)
	}
	if err := d.transfer(at, blocks, (*batch).write); err != nil {
		return d.failure("writing", at, err)
	}
	return nil
}

// WriteThrough implements [physical.ThroughWriter].
func (d *disk) WriteThrough(at file.Block, blocks [][]byte) error {
	if d.readOnly {
		return d.failure("writing", at, file.ErrReadOnly)
	}
	d.flushing.Lock()
	defer d.flushing.Unlock()
	if d.flushErr == nil {
		if err := d.transfer(at, blocks, (*batch).writeThrough); err != nil {
			d.flushErr = d.failure("writing", at, err)
		}
	}
	return d.flushErr
}

func (d *disk) failure(doing string, at file.Block, cause error) error {
	return fmt.Errorf("%s: %w %s at byte %d: %w", d.path, file.ErrIO, doing, at.Bytes(), cause)
}

func (d *disk) transfer(at file.Block, blocks [][]byte, move func(*batch, file.Block, [][]byte) error) error {
	if at < 0 || at > d.Size()-file.Block(len(blocks)) {
		return fmt.Errorf("%d blocks do not lie within the device", len(blocks))
	}
	if slices.ContainsFunc(blocks, func(b []byte) bool { return len(b) != file.BlockSize }) {
		return errors.New("a buffer is not one block long")
	}
	b, ok := d.batches.Get().(*batch)
	if !ok {
		b = &batch{disk: d}
	}
	for part := range slices.Chunk(blocks, maxVectors) {
		if err := move(b, at, part); err != nil {
			return err // without the batch, which a stuck call may still have
		}
		at += file.Block(len(part))
	}
	d.batches.Put(b)
	return nil
}

// request makes system calls on the descriptor, under the watchdog.
func (d *disk) request(call func(fd int) error) error {
	return d.dog.Do(func() error {
		d.inUse.RLock()
		defer d.inUse.RUnlock()
		if d.fd < 0 {
			return fs.ErrClosed
		}
		return call(d.fd)
	})
}

// uninterrupted repeats a call for as long as signals cut it short.
func uninterrupted(call func() error) (err error) {
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = call()
	}
	return err
}

func (d *disk) Flush() error {
	d.flushing.Lock()
	defer d.flushing.Unlock()
	if d.flushErr != nil {
		return d.flushErr
	}
	err := d.request(func(fd int) error {
		if d.readOnly {
			return nil
		}
		// An interrupted flush has not failed: it has not taken the error yet.
		return uninterrupted(func() error { return d.calls.flush(fd) })
	})
	if err != nil {
		d.flushErr = fmt.Errorf("%s: %w flushing: %w", d.path, file.ErrIO, err)
	}
	return d.flushErr
}

// Close does not wait for an abandoned device. That stays claimed until its last request
// has returned, so nobody can use it while a late write may still land.
func (d *disk) Close() error {
	done := make(chan error, 1)
	go func() { done <- d.release() }()
	err := d.dog.Wait(time.Now(), done)
	if d.dog.Abandoned() != nil {
		return nil //nolint:nilerr // It has been given up, which its pool knows.
	}
	return err
}

func (d *disk) release() error {
	d.inUse.Lock()
	defer d.inUse.Unlock()
	if d.fd < 0 {
		return nil
	}
	// A child between fork and exec shares the lock, and closing would not free it.
	_ = unix.Flock(d.fd, unix.LOCK_UN)
	d.fd = -1
	d.queue.close()
	if err := d.file.Close(); err != nil {
		return fmt.Errorf("%w: %w", pathError(d.path, err), file.ErrIO)
	}
	return nil
}
