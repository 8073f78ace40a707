package devset

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/internal/lib/meter"
	"loris/logical/internal/record"
	"loris/physical"
)

// device is a member of the pool, as its set knows it.
type device struct {
	record.Device
	*health
	queue
	state  State
	member physical.Member // nil while it is away
	module physical.Module // nil unless it can be read
	kept   error           // why its last evacuation was called off
}

// health is the part of a device that anyone may use.
type health struct {
	failure        atomic.Pointer[error] // for the next Tx to act on
	readErrors     atomic.Int64
	writeErrors    atomic.Int64
	checksumErrors atomic.Int64
	badReads       atomic.Uint64 // since the pool was opened
	meters         Meters
	current        atomic.Pointer[pulse]       // of its last member; nil if it has had none
	observed       atomic.Pointer[Observation] // nil for the zero one

	arm      sync.Mutex    // held during a long read of a disk
	backlog  atomic.Int64  // estimated nanoseconds of reads under way
	position atomic.Uint64 // the stream that was last read
	lastEnd  atomic.Int64  // the block at which that read ended
}

// Meters measure what the pool asks of a device.
type Meters struct {
	Reads, Writes, Commits, Logged meter.Meter
	Started                        time.Time
}

func newDevice(described record.Device) *device {
	d := &device{Device: described, health: new(health)}
	d.meters.Started = time.Now()
	if d.Broken {
		d.state = Broken
	}
	d.readErrors.Store(d.ReadErrors)
	d.writeErrors.Store(d.WriteErrors)
	d.checksumErrors.Store(d.ChecksumErrors)
	return d
}

// undergo moves the device to the state that follows an event.
func (d *device) undergo(e event) error {
	next, err := d.state.after(e)
	d.state, d.Broken = next, next == Broken
	return err
}

// described returns the device as the next record should have it.
func (d *device) described() record.Device {
	r := d.Device
	r.ReadErrors, r.WriteErrors, r.ChecksumErrors = d.errorCounts()
	return r
}

func (h *health) errorCounts() (read, write, checksum int64) {
	return h.readErrors.Load(), h.writeErrors.Load(), h.checksumErrors.Load()
}

// fail notes that the device could not be written to, if err is not nil.
func (h *health) fail(err error) {
	if err == nil || !h.failure.CompareAndSwap(nil, &err) {
		return
	}
	if errors.Is(err, file.ErrCorrupt) {
		h.checksumErrors.Add(1)
	} else {
		h.writeErrors.Add(1)
	}
}

// pulse returns how the device's last member has been answering.
func (d *DeviceView) pulse() *pulse { return d.health.pulse() }

func (h *health) pulse() *pulse {
	if h.current.Load() == nil {
		h.current.CompareAndSwap(nil, new(pulse))
	}
	return h.current.Load()
}

func (h *health) failed() bool { return h.failure.Load() != nil }
