package naming

import (
	"fmt"
	"sync/atomic"

	"loris/file"
)

const reaperQueueLen = 1024

// reaper deletes the orphans that the kernel has forgotten. go-fuse may read no
// other request while it handles a FORGET, so that must not wait for a disk.
type reaper struct {
	queue   chan reaperJob
	stopped chan struct{}
	reaped  atomic.Uint64
}

// reaperJob is an orphan to delete, or else a channel to close.
type reaperJob struct {
	orphan  file.Number
	reached chan struct{}
}

func startReaper(reap func(file.Number)) *reaper {
	r := &reaper{queue: make(chan reaperJob, reaperQueueLen), stopped: make(chan struct{})}
	go func() {
		defer close(r.stopped)
		for job := range r.queue {
			if job.reached != nil {
				close(job.reached)
				continue
			}
			reap(job.orphan)
			r.reaped.Add(1)
		}
	}()
	return r
}

func (r *reaper) add(n file.Number) { r.queue <- reaperJob{orphan: n} }

// settle waits for the orphans added so far, and returns the count of all that
// have been reaped.
func (r *reaper) settle() uint64 {
	reached := make(chan struct{})
	r.queue <- reaperJob{reached: reached}
	<-reached
	return r.reaped.Load()
}

func (r *reaper) stop() {
	close(r.queue)
	<-r.stopped
}

// reap deletes an orphan. If that fails, it stays listed for the next sweep.
func (fs *filesystem) reap(n file.Number) {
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
		fs.log.Error("cannot free a removed file", "file", fs.id(n).String(), "error", err)
	}
}

// sweep deletes every orphan, while the kernel holds none. A failure costs only
// space, so it stops neither a mount nor an unmount.
func (fs *filesystem) sweep() {
	if fs.options.ReadOnly {
		return
	}
	for list := firstOrphanList; list < file.FirstNumber; list++ {
		complain := func(err error) {
			fs.log.Error("cannot read an orphan list", "file", fs.id(list).String(), "error", err)
		}
		err := fs.scan(list, classOrphan.start(), classOrphan.end(), func(attr file.Attr) {
			if n, err := decodeOrphanKey(attr.Key); err != nil {
				complain(err)
			} else {
				fs.reap(n)
			}
		})
		if err != nil {
			complain(err)
		}
	}
}
