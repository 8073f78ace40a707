package cache

import (
	"bytes"
	"slices"

	"loris/file"
)

// A rider is a change to an attribute of one file, a list, that is made for another. It lies
// in the other file's delta, so it goes in that file's lane. The list has no delta meanwhile,
// and whatever else needs its attributes has the riders written back first.
type rider struct {
	list *entry
	attr
}

// rides reports whether a change is kept as a rider.
func (c *Cache) rides(change *file.Change) bool {
	_, single := c.lanes.(oneLane)
	return change.For != 0 && !single
}

// recordRider adds a rider to a delta.
func (b *batch) recordRider(d *delta, list *entry, change *file.Change) {
	r := rider{list, attr{change.Key, bytes.Clone(change.Value), change.Kind == file.RemoveAttr}}
	b.load.subtract(d.load())
	if i := slices.IndexFunc(d.riders, func(old rider) bool { return old.list == list && old.key == r.key }); i >= 0 {
		d.riders[i] = r
	} else {
		d.riders = append(d.riders, r)
		list.riders++
		list.pins++
	}
	b.load.add(d.load())
}

// retireRiders lets go of the riders of a delta, which the backing now has.
func (c *Cache) retireRiders(d *delta) {
	for _, r := range d.riders {
		r.list.riders--
		c.entries.unpin(r.list)
	}
}

// mixesRiders reports whether an operation would give a file both riders and a delta.
func (c *Cache) mixesRiders(op *operation) bool {
	for i := range op.changes {
		change := &op.changes[i]
		e := op.target(change.File).entry
		if c.rides(change) && e.dirty() || !c.rides(change) && e.riders > 0 {
			return true
		}
	}
	return false
}

// writeBackRiders sends a list's riders below.
func (c *Cache) writeBackRiders(e *entry) (err error) {
	if e.riders > 0 {
		c.unlocked(func() { err = c.backing.WriteBack() })
	}
	return err
}
