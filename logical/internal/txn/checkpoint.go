package txn

import (
	"context"
	"sync"
	"time"

	"loris/logical/internal/intent"
	"loris/logical/internal/notify"
)

const (
	// checkpointInterval is the longest that a change waits for a checkpoint.
	checkpointInterval = 5 * time.Second
	// patience is how long the fast lane waits for a checkpoint of both, before it takes its own.
	patience = time.Second
)

// Checkpoint makes everything so far durable.
func (m *Manager) Checkpoint() error {
	if m.ReadOnly {
		return nil
	}
	return m.Update(Options{Durable: true}, nil)
}

// Quiesce is Checkpoint, and leaves nothing to be freed on any device.
func (m *Manager) Quiesce() error {
	return m.Update(Options{Durable: true}, func(tx *Tx) error {
		tx.Devices.Rouse()
		return nil
	})
}

// RunTimer takes a checkpoint soon after each change, until ctx ends. The failure of one
// stops the pool, which says so.
func (m *Manager) RunTimer(ctx context.Context) {
	var checkpoints sync.WaitGroup
	defer checkpoints.Wait()
	due, done := make(notify.Signal, 1), make(notify.Signal, 1)
	checkpoints.Go(func() {
		for due.Wait(ctx) {
			_ = m.Checkpoint()
			done.Send()
		}
	})
	for m.Notifier.Dirtied.Wait(ctx) {
		select {
		case <-time.After(checkpointInterval):
		case <-m.Notifier.CheckpointDue:
		case <-ctx.Done():
			return
		}
		select {
		case <-done: // of one that took long
		default:
		}
		due.Send()
		select {
		case <-done:
		case <-time.After(patience):
			_, _ = m.express(errand{checkpoint: true})
		case <-ctx.Done():
		}
	}
}

// Checkpoint makes all operations so far durable, and all that the index holds when it
// returns. A failure stops the pool.
func (tx *Tx) Checkpoint() error { return tx.m.stop(tx.checkpoint()) }

func (tx *Tx) checkpoint() error {
	if !tx.laned() {
		return tx.drain(tx.cache, true)
	}
	if err := tx.drainLanes(); err != nil {
		return err
	}
	if err := tx.commitSlow(); err != nil {
		return err
	}
	done, err := tx.confined(func() (bool, error) { return tx.drainFast(errand{checkpoint: true}) })
	switch {
	case err != nil:
		return err
	case !done:
		return tx.drain(tx.cache, true)
	}
	defer tx.remind()
	return tx.releaseSlow()
}

// takeDirty reports whether a checkpoint that is cut now has anything to record.
func (tx *Tx) takeDirty() bool {
	return !tx.m.Rehearsal && (tx.m.Notifier.TakeDirty() || tx.version() != tx.clean)
}

// cut is the epoch that a checkpoint holds, and the logs that follow it.
type cut struct {
	epoch intent.Epoch
	logs  intent.Logs
}

// cutLog ends the epoch, for a checkpoint that holds all operations.
func (tx *Tx) cutLog() cut {
	tx.Metadata.FollowPolicies()
	devices := tx.Metadata.LogDevices()
	if devices != tx.Log.Devices || tx.logUnread {
		tx.m.journal.Bar()
	}
	next := cut{tx.m.journal.Cut(), tx.Log.Following(devices)}
	if tx.logSpent {
		next.logs, tx.logSpent = freshLogs(devices), false
	}
	return next
}
