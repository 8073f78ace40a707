// Package notify lets the parts of a pool wake its background work without knowing
// that work. Nothing here blocks a sender or takes a lock.
package notify

import (
	"context"
	"sync/atomic"
	"time"
)

// Signal wakes one goroutine. Signals that it has yet to receive count as one.
type Signal chan struct{}

// Send wakes the receiver.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Wait returns false if ctx ends first.
func (s Signal) Wait(ctx context.Context) bool {
	select {
	case <-s:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// Notifier holds a pool's signals. All background work waits for one of them, so an
// idle pool does nothing.
type Notifier struct {
	Dirtied       Signal // something awaits a checkpoint
	CheckpointDue Signal // it should not wait for the timer
	Damage        Signal // a read has met a bad copy
	Work          Signal // a job has more to do
	UserChange    Signal // a stalled job may now be able to go on
	Landed        Signal // a small write has landed as copies
	Recorded      Signal // a checkpoint may have changed the room for cached copies
	Compactable   Signal // modules may have something to compact
	Mergeable     Signal // files may have extents to merge
	Streamed      Signal // a stream has found a file in parts

	dirty atomic.Bool
}

// New returns a notifier with no signal pending.
func New() *Notifier {
	n := new(Notifier)
	for _, s := range []*Signal{&n.Dirtied, &n.CheckpointDue, &n.Damage, &n.Work, &n.UserChange, &n.Landed, &n.Recorded, &n.Compactable, &n.Mergeable, &n.Streamed} {
		*s = make(Signal, 1)
	}
	return n
}

// MarkDirty says that something awaits a checkpoint.
func (n *Notifier) MarkDirty() {
	if !n.dirty.Load() && !n.dirty.Swap(true) {
		n.Dirtied.Send()
	}
}

// TakeDirty reports whether MarkDirty has been called since the last TakeDirty.
func (n *Notifier) TakeDirty() bool { return n.dirty.Swap(false) }

// Sleep waits for some time, or until ctx ends.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
