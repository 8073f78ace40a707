package cache

import (
	"bytes"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/lane"
)

// Apply implements [file.Store].
func (c *Cache) Apply(changes []file.Change) error {
	if len(changes) == 0 {
		return nil
	}
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	op, _ := c.operations.Get().(*operation)
	if op == nil {
		op = new(operation)
	}
	defer c.operations.Put(op)
	for {
		op.changes = changes
		again, err := c.attempt(op)
		if !again {
			return err
		}
	}
}

// attempt tries to take an operation. It must be tried again if another one got
// to one of its files first.
func (c *Cache) attempt(op *operation) (again bool, err error) {
	defer c.finish(op)
	if err := c.refusal(); err != nil {
		return false, err
	}
	if err := c.prepare(op); err != nil {
		return op.overtaken(), err
	}
	if !op.overtaken() && c.mixesRiders(op) {
		c.unlocked(func() { err = c.backing.WriteBack() })
		return err == nil, err
	}
	if err := c.waitForRoom(op); err != nil {
		return false, err
	}
	expected := op.lane
	c.throttle[expected].staged.add(op.load)
	op.pages = c.pages.take(op.pages, op.load.pages)
	var taken bool
	c.unlocked(func() {
		op.copyBlocks()
		taken, err = c.submit(op)
	})
	if !taken {
		c.unstage(op)
		return err == nil, err
	}
	if expected == lane.Fast && op.lane == lane.Slow {
		_ = c.waitForRoom(op) // it stands either way
	}
	c.writeBackReservations(op)
	return false, nil
}

// refusal returns the reason why the cache takes no operations, if it has one.
func (c *Cache) refusal() error {
	switch {
	case c.closed:
		return errClosed()
	case c.holding:
		return fmt.Errorf("the pool is %w", file.ErrReadOnly)
	}
	return c.failure
}

func (c *Cache) unstage(op *operation) {
	t := &c.throttle[op.lane]
	t.staged.subtract(op.load)
	if t.waiting > 0 {
		c.changed.Broadcast()
	}
}

func (c *Cache) finish(op *operation) {
	c.pages.release(op.pages...)
	for i := range op.targets {
		c.entries.unpin(op.targets[i].entry)
	}
	op.reset()
}

// copyBlocks fills op.pages, and makes up for any that the arena lacked.
func (op *operation) copyBlocks() {
	for len(op.pages) < op.load.pages {
		op.pages = append(op.pages, newHeapPage())
	}
	pages := op.pages
	for i := range op.changes {
		if change := &op.changes[i]; change.Kind == file.Write {
			for _, block := range change.Blocks {
				copy(pages[0].data, block)
				pages = pages[1:]
			}
		}
	}
}

// submit commits an operation, freeing space for it if need be.
func (c *Cache) submit(op *operation) (taken bool, err error) {
	taken, err = c.commit(op, false)
	for more := true; more && errors.Is(err, file.ErrNoSpace); {
		more, err = c.backing.Reclaim()
		if err != nil {
			return false, err
		}
		taken, err = c.commit(op, true)
	}
	return taken, err
}

func (c *Cache) commit(op *operation, last bool) (taken bool, err error) {
	c.order.Lock()
	defer c.order.Unlock()
	if op.overtaken() {
		return false, nil
	}
	admitted, err := c.lanes.AdmitToLane(op.changes, op.policy, last)
	if err != nil {
		return false, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unstage(op)
	op.lane = admitted
	c.sessions.noteOperation(op)
	c.record(op)
	c.kickWriteBack(op.lane)
	return true, nil
}

// record adds an operation to the open batch of its lane. It needs both locks.
func (c *Cache) record(op *operation) {
	open, pages := c.open[op.lane], op.pages
	for i := range op.changes {
		change := &op.changes[i]
		e := op.target(change.File).entry
		if c.rides(change) {
			c.entries.forgetAttrs(e)
			open.recordRider(open.deltaFor(op.target(lane.Subject(change)).entry), e, change)
			continue
		}
		switch change.Kind {
		case file.Touch:
			continue
		case file.SetAttr, file.RemoveAttr:
			a := attr{change.Key, bytes.Clone(change.Value), change.Kind == file.RemoveAttr}
			open.recordAttr(open.deltaFor(e), a)
			c.entries.rememberAttr(e, a)
			continue
		case file.Write:
			e.invalidateFetches(change.Span, false)
			for b := change.Span.Start; b < change.Span.End; b, pages = b+1, pages[1:] {
				c.pages.insert(e, b, pages[0])
			}
		case file.Punch:
			e.invalidateFetches(change.Span, true)
			c.pages.dropSpan(e, change.Span)
		case file.Create, file.Delete:
			e.invalidateFetches(file.Whole(), true)
			c.pages.dropSpan(e, file.Whole())
			c.entries.forgetAttrs(e)
		}
		open.record(open.deltaFor(e), change)
	}
	for i := range op.targets {
		if t := &op.targets[i]; t.changed {
			t.entry.state = t.after
			t.entry.version++
		}
		if t := &op.targets[i]; t.freed > 0 {
			open.recordFreed(t.entry.open, t.freed)
		}
	}
}

// writeBackReservations lets the backing act on a change of reservations at once,
// so that Stat and the admission of later writes see it. The operation stands
// even if that fails: as with any other, Sync reports it.
func (c *Cache) writeBackReservations(op *operation) {
	for i := range op.targets {
		t := &op.targets[i]
		if !t.reserves {
			continue
		}
		if err := c.writeBack(t.entry); err == nil {
			_ = c.refreshReserved(t.entry) // the next Stat tries again
		}
	}
}

// writeBack sends a file's changes below, if they can go there.
func (c *Cache) writeBack(e *entry) (err error) {
	if e.dirty() && c.refusal() == nil {
		c.unlocked(func() { err = c.lanes.WriteBackFast(e.id) })
	}
	return err
}

// hold shows the operations of an intent log, without ever sending them below.
// Their pages lie on the heap, so that the arena is left for reading.
func (c *Cache) hold(log [][]file.Change) error {
	c.order.Lock()
	defer c.order.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = len(log) > 0
	for _, changes := range log {
		op := &operation{changes: changes, replay: true}
		if err := c.prepare(op); err != nil {
			return err
		}
		op.copyBlocks()
		c.record(op)
		c.finish(op)
	}
	return nil
}
