package cache

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/lane"
)

// Drain implements [file.Drainer]. It calls cut and apply once each, even if
// nothing has changed; after a failure it calls neither. The changes come by
// file in the order of IDs, and for each file as Delete, Create, Punch, Reserve,
// Write, Resize, then attributes. Spans and keys ascend.
func (c *Cache) Drain(cut func(), apply func([]file.Change) error) error {
	frozen, err := c.Freeze(func() lane.Cut {
		cut()
		return lane.Cut{Take: [lane.Count]bool{lane.Fast: true}} // which then has every file
	})
	if err != nil {
		return err
	}
	all := frozen[lane.Fast]
	return all.Retire(apply(all.Changes()))
}

// Freeze lets a pool drain its fast and slow devices apart. It is not for outside use.
func (c *Cache) Freeze(cut func() lane.Cut) (frozen [lane.Count]lane.Batch, err error) {
	if err := c.enter(); err != nil {
		return frozen, err
	}
	defer c.leave()
	if c.failure != nil {
		return frozen, c.failure
	}
	c.ordered(func() {
		var chosen lane.Cut
		c.unlocked(func() { chosen = cut() })
		if chosen.Take == [lane.Count]bool{} {
			return
		}
		c.sortIntoLanes(chosen.Slow)
		for l := range lane.Count {
			if chosen.Take[l] {
				frozen[l] = c.freeze(l)
			}
		}
	})
	return frozen, nil
}

// frozenBatch is a [lane.Batch]. It counts as a call in progress until it is retired.
type frozenBatch struct {
	cache *Cache
	lane  lane.Lane
	batch *batch
}

func (f frozenBatch) Changes() []file.Change { return f.batch.changes() }

func (f frozenBatch) Retire(failure error) error {
	c := f.cache
	c.mu.Lock()
	defer c.leave()
	if failure == nil {
		c.retire(f.batch)
		c.frozen[f.lane] = nil
	} else if c.failure == nil {
		c.failure = fmt.Errorf("writing back the cache: %w", failure)
	}
	c.changed.Broadcast()
	return c.failure
}

// freeze replaces a lane's open batch. It needs both locks.
func (c *Cache) freeze(l lane.Lane) frozenBatch {
	b := newBatch()
	if !c.holding {
		b, c.open[l] = c.open[l], b
	}
	c.frozen[l] = b
	c.calls++
	pages := make([]*page, 0, b.load.pages)
	for _, d := range b.deltas {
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
	return frozenBatch{c, l, b}
}

// retire lets go of a frozen batch, which the backing now has.
func (c *Cache) retire(b *batch) {
	for _, d := range b.deltas {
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
		c.retireRiders(d)
		d.entry.frozen = nil
		c.entries.unpin(d.entry)
	}
}
