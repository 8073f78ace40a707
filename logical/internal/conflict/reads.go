package conflict

import (
	"errors"
	"sync"
	"sync/atomic"

	"loris/file"
)

// A file's counter has the number of its invalidations in its high half, and the
// number of changes that are under way in its low half.
const (
	invalidation = 1 << 32
	underWay     = invalidation - 1
)

// Reads lets a read go without a lock, and repeats it under the stable lock if a
// change may have misled it. The writer holds that lock while the modules and the
// index disagree about where data lies.
type Reads struct {
	stable sync.RWMutex
	all    atomic.Uint64
	files  [256]atomic.Uint64 // by file number
}

func (r *Reads) counter(id file.ID) *atomic.Uint64 {
	return &r.files[uint64(id.Number)%uint64(len(r.files))]
}

// Try runs a read of a file's data or placements without a lock. It reports whether
// the result counts: the read has neither failed nor met a change.
func (r *Reads) Try(id file.ID, read func() error) (counts bool, err error) {
	counter := r.counter(id)
	before, all := counter.Load(), r.all.Load()
	if before&underWay != 0 {
		return false, nil
	}
	err = read()
	return (err == nil || errors.Is(err, file.ErrNotFound)) && before == counter.Load() && all == r.all.Load(), err
}

// Do tries a read, and runs it again under the stable lock if that does not count.
func (r *Reads) Do(id file.ID, read func(locked bool) error) error {
	counts, err := r.Try(id, func() error { return read(false) })
	if counts {
		return err
	}
	return r.Stable(func() error { return read(true) })
}

// Stable runs a read under the stable lock.
func (r *Reads) Stable(read func() error) error {
	r.stable.RLock()
	defer r.stable.RUnlock()
	return read()
}

// Exclude runs a change during which no read holds the stable lock.
func (r *Reads) Exclude(change func() error) error {
	r.stable.Lock()
	defer r.stable.Unlock()
	return change()
}

// Invalidate makes the reads of a file that are under way try again.
func (r *Reads) Invalidate(id file.ID) { r.counter(id).Add(invalidation) }

// InvalidateAll makes all reads that are under way try again.
func (r *Reads) InvalidateAll() { r.all.Add(1) }

// Block makes the reads of a file wait for the stable lock until unblock is called.
func (r *Reads) Block(id file.ID) (unblock func()) {
	r.counter(id).Add(invalidation + 1)
	return func() { r.counter(id).Add(invalidation - 1) }
}
