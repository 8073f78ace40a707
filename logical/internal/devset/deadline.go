package devset

import (
	"fmt"
	"time"

	"loris/file"
	"loris/internal/lib/watchdog"
	"loris/logical/internal/chunk"
	"loris/physical"
)

const (
	// lateAfter is the wait from which a request is logged, unless the timeout is short.
	lateAfter = 5 * time.Second
	// warningPause is the least time between two lines about one device's late requests.
	warningPause = time.Minute
)

// Arbiter decides about a device that has let a request time out. It abandons the device
// with the cause, or reports that it must be waited for. It runs in a goroutine of its own.
type Arbiter func(d *DeviceView, cause error) (needed bool)

// SetArbiter must come before the set has a device.
func (s *Set) SetArbiter(a Arbiter) { s.arbiter = a }

// attach gives a device a member, and puts its requests under the pool's deadline.
func (s *Set) attach(d *device, m physical.Member) {
	p := &pulse{dog: watchdog.Of(m), opened: time.Now()}
	d.member = m
	d.current.Store(p)
	if p.dog != nil {
		name := d.Name
		p.dog.Supervise(func(waited time.Duration) { s.supervise(name, p, waited) })
	}
}

// supervise hears of a late request, again and again.
func (r *Reader) supervise(name string, p *pulse, waited time.Duration) {
	v, timeout := r.View(), r.config.Settings.Get().Timeout
	var d *DeviceView
	for n := range v.Where(func(d *DeviceView) bool { return d.pulse() == p && d.Member != nil }).All() {
		d, name = v.Device(n), v.Device(n).Name
	}
	if waited >= min(lateAfter, timeout/2) && p.warnings.take(p.clock()) {
		p.warnings.rest(p.clock() + warningPause)
		r.config.Log.Warn("a device is late in answering", "device", name, "waited", waited.Round(watchdog.Tick))
	}
	if waited < timeout {
		return
	}
	cause := watchdog.TimeoutError{After: timeout}
	if d == nil || d.Failed() { // it is not in use yet, or no longer
		p.dog.Abandon(cause)
	} else if p.verdicts.take(p.clock()) {
		go r.arbitrate(d, p, cause)
	}
}

func (r *Reader) arbitrate(d *DeviceView, p *pulse, cause error) {
	start := time.Now()
	needed := r.arbiter(d, cause)
	before := p.needed.Swap(needed)
	if needed && !before {
		r.config.Log.Error("a device does not answer, and is waited for, as the pool cannot do without it", "device", d.Name)
	}
	p.verdicts.rest(p.clock() + max(time.Second, 10*time.Since(start)))
}

// Abandon makes the device's requests fail, also those under way, and has it faulted. It
// takes no lock, so it frees a Tx that is stuck in the device. It counts no error.
func (r *Reader) Abandon(d *DeviceView, cause error) {
	d.health.failure.CompareAndSwap(nil, new(error(abandonedError{cause})))
	d.pulse().abandon(cause)
	r.config.Notifier.Damage.Send() // whose Tx faults it
}

func (p *pulse) abandon(cause error) {
	if p.dog != nil {
		p.dog.Abandon(cause)
	}
}

// abandonedError is an I/O error that reads as its cause.
type abandonedError struct{ error }

func (e abandonedError) Unwrap() []error { return []error{e.error, file.ErrIO} }

// Abandoned returns why the device was abandoned, if it was since it last joined.
func (d *DeviceView) Abandoned() error {
	if failure := d.health.failure.Load(); failure != nil {
		if abandoned, ok := (*failure).(abandonedError); ok { //nolint:errorlint // It is never wrapped.
			return abandoned.error
		}
	}
	return nil
}

// Absent returns an error if the device has been taken away. It wakes no disk.
func (d *DeviceView) Absent() error {
	if dog := d.pulse().dog; dog != nil {
		return dog.Absent()
	}
	return nil
}

// Stuck returns an error while the device has requests that were abandoned. One of those
// may be a write, which could land on top of newer ones if the device were used again.
func (d *DeviceView) Stuck() error {
	if dog := d.pulse().dog; dog != nil && dog.Abandoned() != nil && dog.Depth() > 0 {
		return fmt.Errorf("%s has yet to answer the requests that were given up: %w", d.Name, file.ErrIO)
	}
	return nil
}

// Unresponsive returns the devices that have failed, or have left a request unanswered for some time.
func (v *View) Unresponsive(after time.Duration) chunk.Devices {
	return v.Readable & v.Where(func(d *DeviceView) bool {
		return d.State == Online && d.Failed() || d.Abandoned() != nil || d.Stalled() >= after
	})
}

// Needed reports whether the device has let a request time out, and is waited for.
func (r *Reader) Needed(d *DeviceView) bool {
	return d.pulse().needed.Load() && d.Stalled() >= r.config.Settings.Get().Timeout
}
