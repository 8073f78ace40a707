package naming

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
)

const (
	// The reaper begins once it has a batch or has waited long enough, as waking it
	// for each file would cost more than deleting that.
	reaperBatch = 256
	reaperDelay = 5 * time.Millisecond
	// maxUnreaped is where the requests that add orphans wait.
	maxUnreaped = 4 * reaperBatch
	// maxRefused bounds the orphans that wait for room. Any more wait for the unmount.
	maxRefused = 1 << 16
)

// reaper deletes the orphans that the kernel has forgotten, so that no request
// waits for a disk on their account.
type reaper struct {
	reap    func(file.Number) error
	working sync.Mutex // held while a batch is deleted, before mu
	reaped  atomic.Uint64
	// refused are the orphans that could not be deleted, as the pool had no room for the
	// versions that a snapshot keeps of them. working guards it.
	refused []file.Number

	mu    sync.Mutex
	queue []file.Number
	timer *time.Timer
}

func (r *reaper) add(n file.Number) {
	r.mu.Lock()
	r.queue = append(r.queue, n)
	waiting := len(r.queue)
	switch waiting {
	case 1:
		r.timer = time.AfterFunc(reaperDelay, func() { r.flush() })
	case reaperBatch:
		r.timer.Reset(0)
	}
	r.mu.Unlock()
	if waiting >= maxUnreaped {
		r.flush()
	}
}

// flush deletes the orphans added so far, and returns the count of all that have
// been reaped.
func (r *reaper) flush() uint64 {
	r.working.Lock()
	defer r.working.Unlock()
	r.mu.Lock()
	batch := r.queue
	r.queue = nil
	if r.timer != nil {
		r.timer.Stop()
	}
	r.mu.Unlock()
	for _, n := range batch {
		err := r.reap(n)
		if errors.Is(err, file.ErrNoSpace) && len(r.refused) < maxRefused {
			r.refused = append(r.refused, n)
		}
		r.reaped.Add(1)
	}
	return r.reaped.Load()
}

// retry deletes the orphans whose deletion the pool refused for lack of room.
func (r *reaper) retry() {
	r.working.Lock()
	defer r.working.Unlock()
	r.refused = slices.DeleteFunc(r.refused, func(n file.Number) bool { return !errors.Is(r.reap(n), file.ErrNoSpace) })
}

// stop makes the reaper's last call to the stack, once no more is added.
func (r *reaper) stop() {
	r.flush()
	r.working.Lock()
	defer r.working.Unlock()
	r.refused = nil
}

// reap deletes an orphan. If that fails, it stays listed until the next mount or unmount.
func (fs *filesystem) reap(n file.Number) error {
	defer func() {
		if cause := recover(); cause != nil {
			fs.logPanic(fmt.Sprint(cause))
		}
	}()
	err := fs.attempt(func(t *tx) error {
		in, err := t.inode(n)
		if err != nil {
			return err
		}
		if !in.isOrphan() {
			return t.damaged(n, "it is listed as an orphan, but has a name")
		}
		t.op.Delete(t.id(n))
		t.listOrphan(n, false)
		return nil
	}, n)
	if err != nil {
		fs.log.Error("cannot free a removed file", "file", fs.id(n), "cause", err)
	}
	return err
}

// reapAll deletes every orphan, while the kernel holds none. A failure costs only
// space, so it stops neither a mount nor an unmount.
func (fs *filesystem) reapAll() {
	if fs.options.ReadOnly {
		return
	}
	for list := firstOrphanList; list < file.FirstNumber; list++ {
		complain := func(err error) {
			fs.log.Error("cannot read an orphan list", "file", fs.id(list), "cause", err)
		}
		err := fs.scan(list, classOrphan.start(), classOrphan.end(), func(attr file.Attr) {
			if n, err := decodeOrphanKey(attr.Key); err != nil {
				complain(err)
			} else {
				_ = fs.reap(n) // which has logged it
			}
		})
		if err != nil {
			complain(err)
		}
	}
}
