package cache

import "loris/file"

// Snapshots implements [file.Stack].
func (c *Cache) Snapshots(volume file.VolumeID) []file.Snapshot { return c.backing.Snapshots(volume) }

// Clone implements [file.Stack]. The backing drains the cache, and then changes
// the target beneath it.
func (c *Cache) Clone(clone file.Clone, op []file.Change) error {
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	if err := c.refusal(); err != nil {
		return err
	}
	e := c.entries.pin(clone.To)
	defer c.entries.unpin(e)
	for e.blocked {
		c.changed.Wait()
	}
	e.blocked = true
	// Operations that began before the block must either be drained or begin again.
	c.ordered(e.invalidate)
	var err error
	c.unlocked(func() { err = c.backing.Clone(clone, op) })
	c.ordered(func() { c.discard(e) })
	e.blocked = false
	c.changed.Broadcast()
	return err
}

// Forget drops all that the cache knows of some volumes, once the backing has
// rolled them back or destroyed them. They must have been drained before that.
func (c *Cache) Forget(volumes ...file.VolumeID) {
	if err := c.enter(); err != nil {
		return
	}
	defer c.leave()
	gone := map[file.VolumeID]bool{}
	for _, volume := range volumes {
		gone[volume] = true
	}
	c.ordered(func() {
		for id, e := range c.entries.byID {
			if gone[id.Volume] {
				c.discard(e)
			}
		}
	})
}

// ordered runs work between two operations. Its caller holds Cache.mu, which it
// lets go of for a while.
func (c *Cache) ordered(work func()) {
	c.unlocked(c.order.Lock)
	defer c.order.Unlock()
	work()
}

// invalidate keeps whatever is being read of a file out of the cache. It needs both locks.
func (e *entry) invalidate() {
	e.version++
	e.invalidateFetches(file.Whole(), true)
}

// discard makes the cache learn of a file anew. It needs both locks.
func (c *Cache) discard(e *entry) {
	if e.dirty() {
		return // the backing gave up before its drain, and has changed nothing
	}
	e.invalidate()
	c.pages.dropSpan(e, file.Whole())
	c.entries.forgetAttrs(e)
	// Calls that are under way must take no block for a hole without asking below.
	e.loaded, e.state = false, state{exists: e.exists, info: e.info, dataEnd: file.MaxBlock}
}
