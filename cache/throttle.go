package cache

import (
	"loris/file"
	"loris/internal/lib/lane"
)

// load measures dirty state.
type load struct {
	pages int
	runs  int        // separate spans, each of which may cost a seek
	bytes int        // of attributes and bookkeeping
	freed file.Block // that are deleted or overwritten
}

func (l *load) add(m load) {
	*l = load{l.pages + m.pages, l.runs + m.runs, l.bytes + m.bytes, l.freed + m.freed}
}

func (l *load) subtract(m load) { l.add(load{-m.pages, -m.runs, -m.bytes, -m.freed}) }

// threeQuarters returns that much of a limit.
func (l *load) threeQuarters() load {
	return load{pages: l.pages - l.pages/4, runs: l.runs - l.runs/4, bytes: l.bytes - l.bytes/4}
}

// A writer is heavy if its file has a sixteenth of the dirty pages. Heavy writers wait at
// three quarters of the limit, so a stream holds up no light writer in its lane.
const heavyShare = 16

// throttle is the state of a lane's writers that wait for a drain.
type throttle struct {
	staged  load // of operations that are on their way into the open batch
	waiting int
	rounds  int   // of background write-back
	err     error // of the last round
}

// dirty returns the load of a lane's batches.
func (c *Cache) dirty(l lane.Lane) load {
	dirty := c.open[l].load
	if c.frozen[l] != nil {
		dirty.add(c.frozen[l].load)
	}
	return dirty
}

// limit returns the load at which a lane's writers wait. The fast lane gives way to the
// slow one, but always keeps a quarter of its room.
func (c *Cache) limit(l lane.Lane) load {
	limit := c.limits.dirty[l]
	if l == lane.Fast {
		slow, most := c.dirty(lane.Slow), limit.threeQuarters()
		limit.subtract(load{pages: min(slow.pages, most.pages), bytes: min(slow.bytes, most.bytes)})
	}
	return limit
}

// full reports whether an operation must wait. The last one to be let in may
// overshoot a limit, so that a large one is never starved by small ones.
func (c *Cache) full(op *operation) bool {
	dirty, limit := c.dirty(op.lane), c.limit(op.lane)
	dirty.add(c.throttle[op.lane].staged)
	if op.heavy(limit) {
		limit = limit.threeQuarters()
	}
	return op.load.pages > 0 && dirty.pages >= limit.pages ||
		op.load.runs > 0 && dirty.runs >= limit.runs ||
		op.load.bytes > 0 && dirty.bytes >= limit.bytes
}

func (op *operation) heavy(limit load) bool {
	pages := op.load.pages
	for i := range op.targets {
		for _, d := range op.targets[i].entry.deltas() {
			if d != nil {
				pages += int(d.written.blocks)
			}
		}
	}
	return op.load.pages > 0 && pages >= limit.pages/heavyShare
}

// waitForRoom returns once an operation fits, or cannot hope to.
func (c *Cache) waitForRoom(op *operation) error {
	t := &c.throttle[op.lane]
	for round := t.rounds; ; {
		heldBack := op.lane == lane.Slow && c.heldBack > 0
		if err := c.refusal(); err != nil || !heldBack && !c.full(op) {
			return err
		}
		if t.rounds != round && t.err != nil {
			return t.err
		}
		t.waiting++
		c.kickWriteBack(op.lane)
		c.changed.Wait()
		t.waiting--
	}
}

func (c *Cache) wantsWriteBack(l lane.Lane) bool {
	if c.closed || c.failure != nil || c.holding || c.open[l].empty() {
		return false
	}
	open, limit := c.open[l].load, c.limits.writeBack[l]
	return open.pages >= limit.pages || open.runs >= limit.runs || open.bytes >= limit.bytes ||
		c.throttle[l].waiting > 0 && c.frozen[l] == nil
}

func (c *Cache) kickWriteBack(l lane.Lane) {
	if c.wantsWriteBack(l) {
		signal(c.kick[l])
	}
}

// signal wakes the goroutine that listens to a channel of capacity one.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

func (c *Cache) writeBackLoop(l lane.Lane) {
	for {
		select {
		case <-c.quit:
			return
		case <-c.kick[l]:
			c.writeBackRound(l)
		}
	}
}

func (c *Cache) writeBackRound(l lane.Lane) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.wantsWriteBack(l) {
		return
	}
	var err error
	c.unlocked(func() {
		if l == lane.Fast {
			err = c.lanes.WriteBackFast()
		} else {
			err = c.backing.WriteBack()
		}
	})
	c.throttle[l].rounds++
	c.throttle[l].err = err
	c.changed.Broadcast()
}
