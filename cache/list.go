package cache

import (
	"math"
	"slices"

	"loris/file"
)

// listChunk is the most attributes that are taken from a batch under one locking.
const listChunk = 256

// ListAttrs implements [file.Store].
func (c *Cache) ListAttrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	err = c.with(id, func(e *entry) error {
		if err := c.writeBackRiders(e); err != nil {
			return err
		}
		attrs, err = c.listAttrs(e, from, to, limit)
		return err
	})
	return attrs, err
}

// listAttrs looks at the batches before it looks below. The other way round, a
// drain could finish in between, and its changes would be in neither list.
func (c *Cache) listAttrs(e *entry, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	for from < to && len(attrs) < limit {
		if !e.exists {
			return nil, file.ErrNotFound
		}
		need := limit - len(attrs)
		dirty, until := c.dirtyAttrs(e, from, to)
		var below []file.Attr
		if !e.isNew() {
			hidden := 0
			for _, a := range dirty {
				if a.absent {
					hidden++
				}
			}
			c.unlocked(func() { below, err = c.backing.ListAttrs(e.id, from, until, plus(need, hidden)) })
			if err != nil {
				return nil, err
			}
		}
		attrs, from = appendMerged(attrs, dirty, below, limit), until
	}
	return attrs, nil
}

// dirtyAttrs returns all attributes of a file that the batches have changed,
// from one key up to until, which is no later than to.
func (c *Cache) dirtyAttrs(e *entry, from, to file.Key) (dirty []attr, until file.Key) {
	for _, d := range e.deltas() {
		if d == nil {
			continue
		}
		newer, taken := dirty, 0
		dirty = nil
		d.batch.eachAttr(d, from, func(a attr) bool {
			taken++
			if a.key >= to || taken > listChunk {
				to = min(to, a.key)
				return false
			}
			for len(newer) > 0 && newer[0].key <= a.key {
				dirty, newer = append(dirty, newer[0]), newer[1:]
			}
			if len(dirty) == 0 || dirty[len(dirty)-1].key != a.key {
				dirty = append(dirty, a)
			}
			return true
		})
		for ; len(newer) > 0 && newer[0].key < to; newer = newer[1:] {
			dirty = append(dirty, newer[0])
		}
		if d.created {
			break
		}
	}
	return dirty, to
}

// appendMerged lays dirty over below, until attrs is limit long.
func appendMerged(attrs []file.Attr, dirty []attr, below []file.Attr, limit int) []file.Attr {
	attrs = slices.Grow(attrs, min(limit-len(attrs), len(dirty)+len(below)))
	for len(attrs) < limit && len(dirty)+len(below) > 0 {
		if len(dirty) == 0 || len(below) > 0 && below[0].Key < dirty[0].key {
			attrs, below = append(attrs, below[0]), below[1:]
			continue
		}
		if len(below) > 0 && below[0].Key == dirty[0].key {
			below = below[1:]
		}
		if !dirty[0].absent {
			attrs = append(attrs, file.Attr{Key: dirty[0].key, Value: dirty[0].value})
		}
		dirty = dirty[1:]
	}
	return attrs
}

// List implements [file.Store].
func (c *Cache) List(from file.ID, limit int) (ids []file.ID, err error) {
	if err := c.enter(); err != nil {
		return nil, err
	}
	defer c.leave()
	if limit <= 0 {
		return nil, nil
	}
	exists := c.createdOrDeleted(from)
	c.unlocked(func() {
		ids, err = c.backing.List(from, plus(limit, len(exists)))
		if err != nil {
			return
		}
		ids = slices.DeleteFunc(slices.Clone(ids), func(id file.ID) bool {
			_, changed := exists[id]
			return changed
		})
		for id, ok := range exists {
			if ok {
				ids = append(ids, id)
			}
		}
		slices.SortFunc(ids, file.ID.Compare)
	})
	return ids[:min(len(ids), limit)], err
}

// createdOrDeleted tells which of the files that the batches have created or
// deleted exist, in from's volume and from from on.
func (c *Cache) createdOrDeleted(from file.ID) map[file.ID]bool {
	exists := map[file.ID]bool{}
	for _, b := range slices.Concat(c.open[:], c.frozen[:]) {
		if b == nil {
			continue
		}
		for _, d := range b.deltas {
			if id := d.entry.id; (d.created || d.deleted) && id.Volume == from.Volume && id.Number >= from.Number {
				exists[id] = d.entry.exists
			}
		}
	}
	return exists
}

// plus raises a limit, without overflow.
func plus(limit, n int) int { return min(limit, math.MaxInt-n) + n }
