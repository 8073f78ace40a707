package txn

import (
	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/chunk"
	"loris/logical/internal/intent"
	"loris/logical/internal/record"
)

// An express Tx takes only the writer lock, so it can run while another Tx waits for slow
// devices. It drains only the fast lane, and is confined to the fast devices. Its checkpoint
// records the slow devices with the roots that they had, which is sound because the index
// names nothing on them that they have yet to commit.

// errand is what an express Tx is for.
type errand struct {
	files      []file.ID // whose operations it must drain
	checkpoint bool
	needless   func() bool     // if not nil, may call it off
	then       func(*Tx) error // if not nil, is run after the drain
}

// WriteBackFast drains the fast lane, and the slow one only if that cannot be helped, or if
// it has operations on one of some files.
func (m *Manager) WriteBackFast(files []file.ID) error {
	ran, err := m.express(errand{files: files})
	if ran || err != nil {
		return err
	}
	return m.WriteBack()
}

// express runs an errand, unless that needs the slow lane.
func (m *Manager) express(e errand) (ran bool, err error) {
	if m.Status().Fast == 0 || m.sorter.Holds(e.files) {
		return false, nil
	}
	err = m.lend(func(tx *Tx) (refusal, err error) {
		tx.express = true
		if e.needless != nil && e.needless() {
			ran = true
			return nil, nil
		}
		ran, err = tx.confined(func() (bool, error) {
			done, err := tx.drainFast(e)
			if err != nil || !done || e.then == nil {
				return done, err
			}
			if !tx.Devices.Confined() { // a device has failed, so the slow lane's Tx goes first
				return false, nil
			}
			refusal, err = tx.run(Options{}, e.then)
			return true, err
		})
		tx.remind()
		return refusal, err
	})
	return ran, err
}

// confined runs work on the fast devices alone, if the pool can do without the others.
func (tx *Tx) confined(work func() (done bool, err error)) (done bool, err error) {
	fast := tx.fastDevices()
	if fast == 0 {
		return false, nil
	}
	tx.Devices.Confine(fast)
	defer tx.Devices.Confine(chunk.AllDevices)
	if err := tx.Devices.Flush(); err != nil || !tx.selfSufficient(fast) {
		return false, err
	}
	return work()
}

// selfSufficient reports whether a record can be written with some devices alone.
func (tx *Tx) selfSufficient(fast chunk.Devices) bool {
	v := tx.Devices.View()
	switch {
	case tx.announce, tx.logUnread, tx.logSpent, tx.Devices.Failed() != 0, v.Replaced&fast != 0:
		return false
	case !tx.Metadata.Settled(), tx.Metadata.Holders() != tx.Holders, tx.Metadata.LogDevices() != tx.Log.Devices:
		return false
	}
	for n := range v.Replaced.All() {
		if v.Device(n).Replacements&fast != 0 { // it gets all that those do
			return false
		}
	}
	return tx.Devices.Exposed(v.Online&^fast) == 0
}

// drainFast drains the fast lane in a confined Tx, and takes the errand's checkpoint. If it
// reports false, a Tx that may use all devices must do that instead.
func (tx *Tx) drainFast(e errand) (done bool, err error) {
	m := tx.m
	var origin Origin
	var next cut
	frozen, err := tx.lanes.Freeze(func() lane.Cut {
		held, claim := m.sorter.Slow()
		if m.sorter.Blind() || m.sorter.Holds(e.files) || !tx.Metadata.Settled() ||
			!m.fitsFast(tx.Devices.Reach(), tx.Holders, &claim, InPlace) {
			return lane.Cut{}
		}
		if e.checkpoint && !tx.replayable(held) {
			return lane.Cut{}
		}
		if e.checkpoint && tx.takeDirty() {
			next.logs = tx.Log.Following(tx.Log.Devices)
			next.epoch, origin.Checkpoint = m.journal.CutAround(held, tx.Features.Has(record.CarriedLog))
			if !origin.Checkpoint {
				m.Notifier.MarkDirty()
				return lane.Cut{}
			}
		}
		m.Space.Cut(lane.Fast, &claim)
		m.sorter.TakeFast()
		origin.Logged = m.journal.Drained(held.Files)
		return lane.Cut{Take: [lane.Count]bool{lane.Fast: true}, Slow: held.Files}
	})
	fast := frozen[lane.Fast]
	if fast == nil {
		return false, err
	}
	if err := fast.Retire(tx.apply(fast.Changes(), origin)); err != nil {
		return false, err
	}
	if err := tx.placed(lane.Fast); err != nil || !origin.Checkpoint {
		return true, err
	}
	return tx.recordFast(next)
}

// replayable reports whether the present state would take some operations from the log. It
// would not if their volume has been destroyed or rolled back since they were admitted.
func (tx *Tx) replayable(held intent.Held) bool {
	volumes := tx.Catalog().Volumes
	for id := range held.Files {
		if !volumes[id.Volume].Writable() {
			return false
		}
	}
	return true
}

// recordFast is [Tx.record] in a confined Tx. It gives up if a device fails.
func (tx *Tx) recordFast(next cut) (done bool, err error) {
	m := tx.m
	if err := tx.Secure(true, nil, nil); err != nil {
		return false, err
	}
	done = tx.Devices.Confined() && m.journal.WriteCarried()
	if done {
		tx.advance(next)
		tx.sendRecord(tx.Holders)
		done = tx.Devices.Failed() == 0
	}
	if !done {
		tx.logSpent = true
		tx.BarLog()
		m.Notifier.MarkDirty()
		return false, nil
	}
	tx.recorded(next)
	return true, nil
}

// remind sees to it that a checkpoint of both lanes follows, if the slow one needs that.
func (tx *Tx) remind() {
	if !tx.m.sorter.Idle() || !tx.Guarded() && tx.Devices.Unfinished(tx.SlowDevices()) {
		tx.m.Notifier.MarkDirty()
	}
}

// escalate deals with a device that has failed in a confined Tx. That takes all devices,
// so the slow lane's work is finished first, however long that takes.
func (tx *Tx) escalate(redo func() error) error {
	tx.Devices.Confine(chunk.AllDevices)
	tx.interrupted = redo
	defer func() { tx.interrupted = nil }()
	if err := tx.FinishAtOnce(); err != nil {
		return err
	}
	if err := tx.Devices.Flush(); err != nil {
		return err
	}
	_, err := tx.FaultFailed(nil)
	return err
}
