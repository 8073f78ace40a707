package logical

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/devset"
	"loris/logical/internal/speed"
	"loris/logical/internal/txn"
)

// ErrNeeded says that a device cannot be taken offline, as the others lack something.
var ErrNeeded = txn.ErrNeeded

// Offline stops using a device at once, as if it had failed, until it rejoins. It waits for
// no device and no lock. Unless forced, it refuses with [ErrNeeded] if any data or metadata
// would become unreadable.
func (p *Pool) Offline(name DeviceName, force bool) error {
	v := p.txn.Devices.View()
	d, err := v.Named(string(name))
	cause := errors.New("it was taken offline")
	switch {
	case err != nil || d.Member == nil || d.Abandoned() != nil:
		return err
	case d.State != devset.Online:
		return fmt.Errorf("%w: %s is %s, and is only read for what no other device has", file.ErrInvalid, d.Name, d.State)
	case !force:
		return p.txn.Dismiss(d, cause)
	}
	p.txn.Abandon(d, cause)
	return nil
}

// NoticeAbsences has the devices faulted that have been unplugged. It makes no request to
// any device, so it can be called often, and disks sleep on.
func (p *Pool) NoticeAbsences() { p.txn.NoticeAbsences() }

// StopWaiting prepares for [Pool.Close]: from now on, a device that lets a request time out
// is faulted even if the pool needs it.
func (p *Pool) StopWaiting() { p.txn.StopWaiting() }

// describeAnswers fills in how a device has been answering.
func (p *Pool) describeAnswers(d *devset.DeviceView, described *Device) {
	if cause := d.Abandoned(); cause != nil { // a Tx may have yet to act on that
		described.State, described.Abandoned = Faulted, cause.Error()
	}
	described.Stuck = d.Stuck() != nil
	if described.State == Online || described.State == Broken {
		described.Latency, described.Slow = d.Measured().Time(speed.Request{Bytes: file.BlockSize, Seeks: true}), d.Slow()
		described.Waiting, described.Needed = d.Stalled(), p.txn.Devices.Needed(d)
	}
}
