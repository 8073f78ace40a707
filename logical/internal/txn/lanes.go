package txn

import (
	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/admit"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/intent"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/physical"
)

// Need is what an operation needs of the devices.
type Need uint8

const (
	// InPlace operations write only where fast devices have their data already, or not at all.
	InPlace Need = iota
	// NewPlace operations go to the fast devices while those have headroom.
	NewPlace
	// SlowDevice operations write to a slow device.
	SlowDevice
)

// fastDevices returns the devices whose class is as fast as that of every metadata device,
// or none if the pool has only one lane.
func (tx *Tx) fastDevices() chunk.Devices {
	if tx.lanes == nil || tx.m.ReadOnly {
		return 0
	}
	v := tx.Devices.View()
	var slowest physical.Class
	for n := range (tx.Holders & v.All).All() {
		slowest = max(slowest, v.Device(n).Class)
	}
	fast := v.Online & v.Where(func(d *devset.DeviceView) bool { return d.Class <= slowest })
	if fast == v.Online {
		return 0
	}
	return fast
}

// laned reports whether the lanes can be drained apart.
func (tx *Tx) laned() bool { return tx.fastDevices() != 0 && !tx.m.sorter.Blind() }

// sort puts an operation that has been admitted in its lane, and in the journal. It returns
// the lane, and the number of files that the journal tracks.
func (m *Manager) sort(op []file.Change, policy file.Policy, claim *admit.Claim) (in lane.Lane, tracked int) {
	status := m.Status()
	if status.Fast == 0 {
		m.sorter.Miss()
		_, tracked = m.journal.Add(op, lane.Fast)
		return lane.Fast, tracked
	}
	slow, in, held := m.sorter.Survey(op)
	// Such a write needs devices and room that its claim does not show.
	slow = slow || claim.Preallocated
	if !slow {
		need := m.state.applier.Need(op, policy, status.Fast) // the applier never changes
		slow = need == SlowDevice || !m.fitsFast(status.Fast, status.Holders, &held, need)
	}
	if slow {
		in = lane.Slow
	}
	kept, tracked := m.journal.Add(op, in)
	return m.sorter.Add(op, slow, claim, kept), tracked
}

// fitsFast reports whether the fast devices have room for all but the slow lane's claim.
func (m *Manager) fitsFast(fast, holders chunk.Devices, slow *admit.Claim, need Need) bool {
	devices := space.FastLane{Devices: fast, Holders: holders}
	if v := m.Devices.View(); need == NewPlace {
		for n := range (fast & v.Online).All() {
			devices.Headroom[n] = placer.Headroom(v, n)
		}
	}
	return m.Space.Ledger.Fits(&devices, &slow.Share)
}

// Relocated says that a placement has moved. The operations on its file, if they were in
// the fast lane for its sake, follow it.
func (tx *Tx) Relocated(old, next *chunk.Placement) {
	fast := tx.fastDevices()
	if fast == 0 || old.Devices()&^fast != 0 || next.Devices()&^fast == 0 {
		return
	}
	for volume := range tx.Catalog().Volumes {
		tx.m.sorter.Demote(file.ID{Volume: volume, Number: next.ID.Stream})
	}
}

// drainLanes applies all operations so far: those of the fast lane at once, and the others as
// a flight, during which express Txs go on.
func (tx *Tx) drainLanes() error {
	m := tx.m
	fast, slow := Origin{Lane: lane.Fast}, Origin{Lane: lane.Slow}
	frozen, err := tx.lanes.Freeze(func() lane.Cut {
		held, claim := m.sorter.Slow()
		if m.sorter.Blind() { // since the caller looked
			held, claim = intent.Held{}, admit.Claim{}
			m.sorter.Reset()
		}
		m.Space.Cut(lane.Slow, &claim)
		m.Space.Cut(lane.Fast, new(admit.Claim))
		m.sorter.Launch(held)
		m.journal.Launch(held.Files)
		fast.Logged = m.journal.Drained(held.Files)
		slow.Logged = m.journal.Drained(nil)
		return lane.Cut{Take: [lane.Count]bool{true, len(held.Files) > 0}, Slow: held.Files}
	})
	if err != nil {
		return err
	}
	err = frozen[lane.Fast].Retire(tx.apply(frozen[lane.Fast].Changes(), fast))
	if err == nil {
		err = tx.placed(lane.Fast)
	}
	if frozen[lane.Slow] == nil {
		m.journal.Land()
		return err
	}
	if err == nil {
		tx.Defer(tx.applier.Launch(frozen[lane.Slow].Changes(), slow))
		err = tx.FinishDeferred()
	}
	if err := frozen[lane.Slow].Retire(err); err != nil {
		return err
	}
	m.sorter.Land()
	m.journal.Land()
	tx.MarkUserChange()
	return tx.placed(lane.Slow)
}

// SlowDevices returns the online devices that are not in the fast lane.
func (tx *Tx) SlowDevices() chunk.Devices { return tx.Devices.View().Online &^ tx.fastDevices() }

// commitSlow has the slow devices carry out their deferred frees and commit.
func (tx *Tx) commitSlow() error {
	slow := tx.Devices.Awake(tx.SlowDevices())
	if len(tx.Devices.StartCommit(slow, true)) > 0 {
		if err := tx.Flush(); err != nil {
			return err
		}
	}
	_, err := tx.FaultFailed(nil)
	return err
}

// releaseSlow follows a record that has the slow devices' newest roots.
func (tx *Tx) releaseSlow() error {
	if tx.Guarded() || len(tx.Devices.StartRelease(tx.SlowDevices())) == 0 {
		return nil
	}
	defer tx.Publish()
	return tx.Flush()
}
