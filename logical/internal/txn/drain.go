package txn

import (
	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/admit"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// Applier turns operations into changes of the index and writes to the devices.
type Applier interface {
	// Apply applies the net effect of some operations, and ends with [Tx.Secure].
	Apply(tx *Tx, changes []file.Change, origin Origin) error
	// Launch is Apply for the slow lane, in steps. The index stays as it is until the
	// slow devices have committed the data. The changes are those of a [lane.Batch].
	Launch(changes []file.Change, origin Origin) Deferred
	// Need returns what an operation on a file with a policy needs, if some devices are
	// fast. It takes no lock.
	Need(op []file.Change, policy file.Policy, fast chunk.Devices) Need
}

// Origin says what has been promised of some changes.
type Origin struct {
	Checkpoint bool             // a checkpoint follows at once
	Replay     bool             // they come from the intent log
	Lane       lane.Lane        // whose cut has their space
	Logged     map[file.ID]bool // files whose writes the intent log may hold
}

// single is a cache that holds one operation, or none.
type single []file.Change

func (op single) Drain(cut func(), apply func([]file.Change) error) error {
	cut()
	return apply(op)
}

// Attach names the cache that checkpoints drain. It returns the operations in the
// intent log of a read-only pool.
func (m *Manager) Attach(cache file.Drainer) [][]file.Change {
	m.slow.Lock()
	defer m.slow.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state.cache = cache
	m.state.lanes, _ = cache.(lane.Cache)
	if m.Writable() == nil {
		(&Tx{state: &m.state, m: m}).Publish()
	}
	return m.state.replayed
}

// WriteBack drains the operations so far.
func (m *Manager) WriteBack() error {
	if m.ReadOnly && !m.Rehearsal {
		return nil
	}
	return m.Update(Options{}, func(tx *Tx) error {
		if tx.laned() {
			return m.stop(tx.drainLanes())
		}
		return m.stop(tx.drain(tx.cache, false))
	})
}

// Drain applies the cache's operations, up to one instant. A failure stops the pool.
func (tx *Tx) Drain() error {
	if !tx.laned() || tx.m.sorter.Idle() {
		return tx.m.stop(tx.drain(tx.cache, false))
	}
	// The last drain keeps the writer lock, so it must find the slow lane about empty. A
	// writer can get one operation in before it is held back, hence a second round.
	release := tx.lanes.HoldBack()
	defer release()
	for round := 0; round < 2 && tx.laned() && !tx.m.sorter.Idle(); round++ {
		if err := tx.drainLanes(); err != nil {
			return tx.m.stop(err)
		}
	}
	return tx.m.stop(tx.drain(tx.cache, false))
}

// Apply applies an operation that has been admitted, in a pool without a cache.
func (tx *Tx) Apply(op []file.Change) error { return tx.m.stop(tx.drain(single(op), false)) }

// drain applies all operations together, and keeps the writer lock throughout.
func (tx *Tx) drain(cache file.Drainer, checkpoint bool) error {
	m := tx.m
	var origin Origin
	var next cut
	err := cache.Drain(func() {
		m.Space.Cut(lane.Fast, new(admit.Claim))
		m.sorter.Reset()
		origin.Logged = m.journal.Drained(nil)
		origin.Checkpoint = checkpoint && tx.takeDirty()
		if origin.Checkpoint {
			next = tx.cutLog()
		}
	}, func(changes []file.Change) error { return tx.apply(changes, origin) })
	if err != nil {
		return err
	}
	if err := tx.placed(lane.Fast); err != nil || !origin.Checkpoint {
		return err
	}
	return tx.record(next)
}

func (tx *Tx) apply(changes []file.Change, origin Origin) error {
	if len(changes) > 0 {
		tx.MarkUserChange()
	}
	return tx.applier.Apply(tx, changes, origin)
}

// placed ends a lane's drain.
func (tx *Tx) placed(in lane.Lane) error {
	if err := tx.m.Losses.save(tx); err != nil {
		return err
	}
	tx.m.Space.MeasureSnapshots()
	tx.Publish()
	tx.m.Space.Placed(in)
	return nil
}

// Secure commits the devices that urgent returns, or for a checkpoint all devices and
// the index. If any fail, it faults them, has redo write again what they lost, and
// starts over.
func (tx *Tx) Secure(checkpoint bool, urgent func() chunk.Devices, redo func() error) error {
	for !tx.m.Rehearsal {
		due := chunk.AllDevices
		if !checkpoint {
			due = urgent() | tx.Devices.Overdue()
		} else if err := tx.writeIndex(); err != nil {
			return err
		}
		tx.commit(due, checkpoint)
		if faults, err := tx.FaultFailed(redo); err != nil || !faults {
			return err
		}
	}
	return nil
}

func (tx *Tx) writeIndex() error {
	if err := tx.Devices.MarkStrays(tx.markDirtyRegion); err != nil {
		return err
	}
	return tx.Metadata.Write()
}

// markDirtyRegion is a [devset.Marker]. A mark on a lost page is left to a repair.
func (tx *Tx) markDirtyRegion(n chunk.Device, region chunk.Region, on bool) (changed bool, err error) {
	was, err := tx.HasDirtyRegion(n, region)
	if index.IsDamage(err) {
		return false, nil
	}
	if err != nil || was == on {
		return false, err
	}
	return true, tx.SetDirtyRegion(n, region, on)
}

// Commit makes what some devices have been given durable, so that it stays even if they
// fail before the next checkpoint. It reports whether any device has been faulted.
func (tx *Tx) Commit(among chunk.Devices) (faults bool, err error) {
	tx.commit(among, false)
	return tx.FaultFailed(nil)
}

func (tx *Tx) commit(among chunk.Devices, checkpoint bool) {
	tx.Metadata.Committed(tx.Devices.Commit(among, checkpoint))
}
