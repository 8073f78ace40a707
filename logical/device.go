package logical

import (
	"errors"
	"iter"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/physical"
)

// What one module may cache, and what all of them may together.
const (
	moduleMemory  = 16 << 20
	modulesMemory = 64 << 20
)

// device is a member of the pool. Its number, class and speeds never change,
// and anyone may use its atomic fields. The rest is the writer's.
type device struct {
	record.Device
	member   physical.Member // nil while it is missing or faulted
	module   physical.Module // a broken device's can still be read
	queue    []file.Change   // for its module
	queued   file.Block      // in the queue
	sent     chan error      // the outcome of the last queue, until it is flushed
	touched  map[index.Spot]touch
	doomed   map[index.Spot]cell.Bits
	freeing  file.Block // the doomed rows
	dirty    bool       // its module has changed since its last commit
	indexEnd file.Block // of the index's file at its last commit

	arm            sync.Mutex            // held during a long read of a disk
	failure        atomic.Pointer[error] // for the writer to act on
	faulted        atomic.Bool           // it failed while the pool was open
	readErrors     atomic.Int64
	writeErrors    atomic.Int64
	checksumErrors atomic.Int64
	badReads       atomic.Uint64 // since the pool was opened
	meters         meters
	backlog        atomic.Int64  // estimated nanoseconds of reads under way
	position       atomic.Uint64 // the stream that was last read
}

// touch is a write to a spot that the module has not committed yet.
type touch struct {
	written cell.Bits
	owner   file.ID // that it was written for, if any
}

func newDevice(described record.Device) *device {
	d := &device{Device: described}
	d.readErrors.Store(d.ReadErrors)
	d.writeErrors.Store(d.WriteErrors)
	d.checksumErrors.Store(d.ChecksumErrors)
	return d
}

func (d *device) live() bool { return d.Left == 0 && d.module != nil }

// described returns the device as the next record should have it.
func (d *device) described() record.Device {
	r := d.Device
	r.ReadErrors, r.WriteErrors, r.ChecksumErrors = d.readErrors.Load(), d.writeErrors.Load(), d.checksumErrors.Load()
	return r
}

// fail notes that the device could not be written to, if err is not nil.
func (d *device) fail(err error) {
	if err != nil && d.failure.CompareAndSwap(nil, &err) {
		if errors.Is(err, file.ErrCorrupt) {
			d.checksumErrors.Add(1)
		} else {
			d.writeErrors.Add(1)
		}
	}
}

// countBadRead counts blocks that a device could not return, and reports whether
// that is its fault.
func (p *Pool) countBadRead(d *device, blocks int, cause error) bool {
	switch {
	case errors.Is(cause, file.ErrCorrupt):
		d.checksumErrors.Add(int64(blocks))
	case errors.Is(cause, file.ErrIO):
		d.readErrors.Add(1)
	default: // a hole, which a read without a lock can meet in a move
		return false
	}
	p.logBadRead(d, blocks, cause)
	p.soil()
	return true
}

func (p *Pool) eachDevice(among cell.Devices) iter.Seq[*device] {
	return func(yield func(*device) bool) {
		for n, d := range &p.devices {
			if d != nil && among.Has(cell.Device(n)) && !yield(d) {
				return
			}
		}
	}
}

// liveSet is the writer's own, ever current, set of live devices.
func (p *Pool) liveSet() (set cell.Devices) {
	for d := range p.eachDevice(cell.AllDevices) {
		if d.live() {
			set |= d.Number.Set()
		}
	}
	return set
}

// together runs work for each of a set of devices at once, and waits for it.
func together(among cell.Devices, work func(cell.Device)) {
	var wg sync.WaitGroup
	left := among.Count()
	for n := range among.All() {
		if left--; left == 0 {
			work(n)
		} else {
			wg.Go(func() { work(n) })
		}
	}
	wg.Wait()
}

// openModule opens a device's module at its last committed root.
func (p *Pool) openModule(d *device, devices int) (err error) {
	d.module, err = d.member.Module(d.Root, physical.Options{
		ReadOnly: p.options.ReadOnly || d.Broken,
		Seeks:    d.Class == physical.HDD,
		Memory:   min(moduleMemory, modulesMemory/int64(devices)),
		Damaged:  func(cause error) { p.countBadRead(d, 1, cause) },
	})
	if err != nil {
		d.module = nil
	}
	d.doomed, d.freeing = map[index.Spot]cell.Bits{}, 0
	d.touched, d.dirty, d.indexEnd = map[index.Spot]touch{}, false, p.state.IndexEnd
	return err
}

// leave takes a device out of use.
func (p *Pool) leave(d *device) {
	if d.Left == 0 {
		d.Left, d.Unswept = max(1, p.state.Sequence), true
		p.announce, p.state.Scattered = true, true
	}
}
