package txn

import (
	"context"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/intent"
)

// checkpointInterval is the longest that a change waits for a checkpoint.
const checkpointInterval = 5 * time.Second

// Applier turns operations into changes of the index and writes to the devices.
type Applier interface {
	// Apply applies the net effect of some operations, and ends with [Tx.Secure].
	Apply(tx *Tx, changes []file.Change, origin Origin) error
}

// Origin says what has been promised of some changes.
type Origin struct {
	Checkpoint bool             // a checkpoint follows at once
	Replay     bool             // they come from the intent log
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
	m.mu.Lock()
	defer m.mu.Unlock()
	m.state.cache = cache
	return m.state.replayed
}

// WriteBack drains the cache.
func (m *Manager) WriteBack() error {
	if m.ReadOnly && !m.Rehearsal {
		return nil
	}
	return m.Update(Options{Drain: true}, nil)
}

// Checkpoint makes everything so far durable.
func (m *Manager) Checkpoint() error {
	if m.ReadOnly {
		return nil
	}
	return m.Update(Options{Durable: true}, nil)
}

// RunTimer takes a checkpoint soon after each change, until ctx ends.
func (m *Manager) RunTimer(ctx context.Context) {
	for m.Notifier.Dirtied.Wait(ctx) {
		select {
		case <-time.After(checkpointInterval):
		case <-m.Notifier.CheckpointDue:
		case <-ctx.Done():
			return
		}
		_ = m.Checkpoint() // its failure stops the pool, which says so
	}
}

// Drain applies the cache's operations. A failure stops the pool.
func (tx *Tx) Drain() error { return tx.m.stop(tx.drain(tx.cache, false)) }

// Checkpoint drains the cache and makes everything durable. A failure stops the pool.
func (tx *Tx) Checkpoint() error { return tx.m.stop(tx.drain(tx.cache, true)) }

// Apply applies an operation that has been admitted, in a pool without a cache.
func (tx *Tx) Apply(op []file.Change) error { return tx.m.stop(tx.drain(single(op), false)) }

func (tx *Tx) drain(cache file.Drainer, checkpoint bool) error {
	m := tx.m
	var origin Origin
	var epoch intent.Epoch
	var logDevices chunk.Devices
	cut := func() {
		m.Space.Cut()
		origin.Logged = m.journal.Drained()
		if checkpoint && !m.Rehearsal {
			origin.Checkpoint = m.Notifier.TakeDirty() || tx.version() != tx.clean
		}
		if !origin.Checkpoint {
			return
		}
		tx.Metadata.FollowPolicies()
		logDevices = tx.Metadata.LogDevices()
		if logDevices != tx.Log.Devices || tx.logUnread {
			m.journal.Bar()
		}
		epoch = m.journal.Cut()
	}
	err := cache.Drain(cut, func(changes []file.Change) error {
		if len(changes) > 0 {
			tx.MarkUserChange()
		}
		return tx.applier.Apply(tx, changes, origin)
	})
	if err != nil {
		return err
	}
	if err := m.Losses.save(tx); err != nil {
		return err
	}
	m.Space.MeasureSnapshots()
	tx.Publish()
	m.Space.Placed()
	if !origin.Checkpoint {
		return nil
	}
	return tx.record(epoch, intent.Logs{Current: tx.Log.Next, Next: tx.Log.Next.Successor(), Devices: logDevices})
}

// Secure commits the devices that urgent returns, or for a checkpoint all devices and
// the index. If any fail, it faults them, has redo write again what they lost, and
// starts over.
func (tx *Tx) Secure(checkpoint bool, urgent func() chunk.Devices, redo func() error) error {
	for !tx.m.Rehearsal {
		due := chunk.AllDevices
		if !checkpoint {
			due = urgent() | tx.Devices.Overdue()
		} else if err := tx.Metadata.Write(); err != nil {
			return err
		}
		tx.commit(due, checkpoint)
		if faults, err := tx.FaultFailed(redo); err != nil || !faults {
			return err
		}
	}
	return nil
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
