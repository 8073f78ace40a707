package cache

import (
	"slices"

	"loris/file"
	"loris/internal/lib/lane"
)

// oneLane gives a backing without lanes the look of one that has all in the fast lane.
type oneLane struct{ backing file.Backing }

func (o oneLane) AdmitToLane(op []file.Change, policy file.Policy, last bool) (lane.Lane, error) {
	return lane.Fast, o.backing.Admit(op, policy, last)
}

func (o oneLane) WriteBackFast(...file.ID) error { return o.backing.WriteBack() }

func lanesOf(backing file.Backing) lane.Backing {
	if laned, ok := backing.(lane.Backing); ok {
		return laned
	}
	return oneLane{backing}
}

// inSlowLane reports whether a file is known to have operations in the slow lane.
func (c *Cache) inSlowLane(e *entry) bool {
	return e.open != nil && e.open.batch == c.open[lane.Slow] || e.frozen != nil && e.frozen.batch == c.frozen[lane.Slow]
}

// sortIntoLanes brings the open batches up to date with the backing, which alone knows
// which files an operation has drawn along. It needs both locks.
func (c *Cache) sortIntoLanes(slow map[file.ID]bool) {
	if len(slow) == 0 && c.open[lane.Slow].empty() {
		return
	}
	for _, d := range slices.Concat(c.open[lane.Fast].deltas, c.open[lane.Slow].deltas) {
		if slow[d.entry.id] {
			c.open[lane.Slow].adopt(d)
		} else {
			c.open[lane.Fast].adopt(d)
		}
	}
	c.kickWriteBack(lane.Slow)
}

// HoldBack lets a pool empty its slow lane. It is not for outside use.
func (c *Cache) HoldBack() (release func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.heldBack++
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.heldBack--
		c.changed.Broadcast()
	}
}
