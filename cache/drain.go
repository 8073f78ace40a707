package cache

import (
	"fmt"

	"loris/file"
)

// Drain implements [file.Drainer]. It calls cut and apply once each, even if
// nothing has changed; after a failure it calls neither. The changes come by
// file in the order of IDs, and for each file as Delete, Create, Punch, Reserve,
// Write, Resize, then attributes. Spans and keys ascend.
func (c *Cache) Drain(cut func(), apply func([]file.Change) error) error {
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	if c.failure != nil {
		return c.failure
	}
	var err error
	c.unlocked(func() { err = apply(c.freeze(cut).changes()) })
	if err != nil {
		c.failure = fmt.Errorf("writing back the cache: %w", err)
	} else {
		c.retire()
	}
	c.changed.Broadcast()
	return c.failure
}

// freeze replaces the open batch, between two operations.
func (c *Cache) freeze(cut func()) *batch {
	c.order.Lock()
	defer c.order.Unlock()
	cut()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.frozen = newBatch()
	if c.holding {
		return c.frozen
	}
	c.frozen, c.open = c.open, c.frozen
	pages := make([]*page, 0, c.frozen.load.pages)
	for _, d := range c.frozen.deltas {
		first := len(pages)
		for _, run := range d.written.runs {
			for b := run.Start; b < run.End; b++ {
				p := c.pages.find(d.entry, b)
				p.refs++ // a later operation may drop it from the index
				pages = append(pages, p)
			}
		}
		d.pages, d.entry.frozen, d.entry.open = pages[first:], d, nil
	}
	return c.frozen
}

// retire lets go of the frozen batch, which the backing now has.
func (c *Cache) retire() {
	for _, d := range c.frozen.deltas {
		pages := d.pages
		for _, run := range d.written.runs {
			for i, p := range pages[:run.Len()] {
				switch {
				case p.key.entry == nil: // overwritten or punched since
				case p.slot == onHeap:
					c.pages.drop(p)
				default:
					c.pages.markClean(p, run.Len() >= streamBlocks && i+1 < int(run.Len())) // an append may need the last
				}
			}
			pages = pages[run.Len():]
		}
		c.pages.release(d.pages...)
		d.entry.frozen = nil
		c.entries.unpin(d.entry)
	}
	c.frozen = nil
}
