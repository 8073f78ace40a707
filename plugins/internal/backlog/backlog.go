// Package backlog holds the units that wait for a background pass. The learner and the
// mover add to it, and the scheduler takes from it.
//
// Both of its sets have a bound. A unit that does not fit is found again by the next
// full pass.
//
// # Locking
//
// One lock guards a [Backlog]. Nothing is called while it is held.
package backlog

import (
	"maps"
	"slices"
	"sync"

	"loris/plugins/internal/value"
)

const (
	// maxMissed is how many units a swap looks at.
	maxMissed  = 2048
	maxWaiting = 1 << 16
)

// Backlog is safe for concurrent use.
type Backlog struct {
	mu      sync.Mutex
	missed  map[value.Key]struct{} // for the next pass of any kind
	waiting map[value.Key]struct{} // for the next routine pass
	active  bool
}

// New returns an empty backlog.
func New() *Backlog {
	return &Backlog{missed: map[value.Key]struct{}{}, waiting: map[value.Key]struct{}{}}
}

// Missed has the next swap look at a unit that was just used on a slow device. Half of the
// places are kept for units that have been reused, so that a scan cannot crowd them out.
func (b *Backlog) Missed(u value.Unit) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n := len(b.missed); n < maxMissed/2 || n < maxMissed && u.Reused {
		b.missed[u.Key] = struct{}{}
	}
}

// HasMisses reports whether a swap has anything to look at.
func (b *Backlog) HasMisses() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.missed) > 0
}

// Add has the next routine pass consider some units, as far as there is room.
func (b *Backlog) Add(keys ...value.Key) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, key := range keys[:min(len(keys), maxWaiting-len(b.waiting))] {
		b.waiting[key] = struct{}{}
	}
}

// TakeMisses removes and returns the units for a swap, in order.
func (b *Backlog) TakeMisses() []value.Key {
	b.mu.Lock()
	defer b.mu.Unlock()
	keys := b.missed
	b.missed = map[value.Key]struct{}{}
	return sorted(keys)
}

// TakeAll removes and returns all units, in order.
func (b *Backlog) TakeAll() []value.Key {
	b.mu.Lock()
	defer b.mu.Unlock()
	keys := b.missed
	maps.Copy(keys, b.waiting)
	b.missed, b.waiting = map[value.Key]struct{}{}, map[value.Key]struct{}{}
	return sorted(keys)
}

func sorted(keys map[value.Key]struct{}) []value.Key {
	return slices.SortedFunc(maps.Keys(keys), value.Key.Compare)
}

// NoteActivity says that something has happened which may call for a pass.
func (b *Backlog) NoteActivity() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.active = true
}

// TakeActivity reports whether activity has been noted since its last call.
func (b *Backlog) TakeActivity() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	active := b.active
	b.active = false
	return active
}
