package txn

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// ErrNeeded says that some data or metadata cannot be read without a device.
var ErrNeeded = errors.New("some data or metadata can be read from no other device")

// unresponsiveAfter is the wait for a request from which a device no longer counts as a
// source. When a controller hangs, it would not help to fault one of its disks.
const unresponsiveAfter = time.Second

// verdicts is the state of deciding which devices the pool can do without. None of that
// takes the writer lock, since a Tx may be stuck in the very device.
type verdicts struct {
	mu        sync.Mutex  // so that two devices are not each given up for the other
	impatient atomic.Bool // no device is waited for beyond the timeout
	forced    atomic.Pointer[error]
}

// arbitrate is the [devset.Arbiter].
func (m *Manager) arbitrate(d *devset.DeviceView, cause error) (needed bool) {
	err := m.Dismiss(d, cause)
	if err == nil || !m.verdicts.impatient.Load() {
		return err != nil
	}
	m.verdicts.forced.Store(new(fmt.Errorf("device %s was given up, as %w, and with it changes that only it held: %w", d.Name, cause, file.ErrIO)))
	m.Abandon(d, cause)
	return false
}

// Dismiss stops using a device at once, unless it fails with [ErrNeeded].
func (m *Manager) Dismiss(d *devset.DeviceView, cause error) error {
	m.verdicts.mu.Lock()
	defer m.verdicts.mu.Unlock()
	if !m.dispensable(d.Number) {
		return ErrNeeded
	}
	m.Devices.Abandon(d, cause)
	return nil
}

// Abandon is Dismiss whatever becomes unreadable. If that may include metadata, the pool stops
// writing first. It would otherwise drop changes, and record losses that are none.
func (m *Manager) Abandon(d *devset.DeviceView, cause error) {
	v := m.Devices.View()
	if !m.Metadata.ReadableOn(v.Readable&^v.Where((*devset.DeviceView).Failed)&^d.Number.Set()) && !m.ReadOnly {
		_ = m.stop(fmt.Errorf("device %s has the only copy of some metadata, and %w", d.Name, cause)) // which logs it
	}
	m.Devices.Abandon(d, cause)
}

// dispensable reports whether the devices that answer can return all that a device holds.
func (m *Manager) dispensable(n chunk.Device) bool {
	v := m.Devices.View()
	others := v.Readable &^ v.Unresponsive(unresponsiveAfter) &^ n.Set()
	if others&v.Online == 0 || !m.Metadata.ReadableOn(others) {
		return false
	}
	if tally := m.Index.Totals().Tally; tally != nil {
		return tally.Survives(^others&^n.Set(), n.Set())
	}
	// A pool of format 1 has no tally for a while after it is opened.
	return m.Index.Lenient().Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		if pl.Devices().Has(n) && !pl.Unreadable(others).Minus(pl.Unreadable(v.Readable)).Empty() {
			return ErrNeeded
		}
		return nil
	}) == nil
}

// StopWaiting has any device abandoned from now on that lets a request time out, so that
// the pool can close.
func (m *Manager) StopWaiting() { m.verdicts.impatient.Store(true) }

// LeaveBehind abandons the devices that have late requests, which nothing needs after the
// last checkpoint. It returns an error if StopWaiting has cost any change.
func (m *Manager) LeaveBehind() (err error) {
	v := m.Devices.View()
	for n := range v.Readable.All() {
		if d := v.Device(n); d.Stalled() > 0 {
			m.Devices.Abandon(d, errors.New("the pool is closed"))
		}
	}
	if forced := m.verdicts.forced.Load(); forced != nil {
		for range m.Unsynced.files.Range {
			return *forced
		}
	}
	return nil
}

// NoticeAbsences has the devices faulted that have been taken away. It wakes no disk.
func (m *Manager) NoticeAbsences() {
	v := m.Devices.View()
	for n := range (v.Online &^ v.Where((*devset.DeviceView).Failed)).All() {
		if err := v.Device(n).Absent(); err != nil {
			m.Devices.Abandon(v.Device(n), err)
		}
	}
}
