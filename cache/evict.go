package cache

// Evict forgets all that the backing has too, so that it is read from there again.
// Blocks that have yet to be written back stay, as do the attributes of files in use.
func (c *Cache) Evict() {
	if err := c.enter(); err != nil {
		return
	}
	defer c.leave()
	for _, segment := range []*queue[*page]{&c.pages.spent, &c.pages.probation, &c.pages.protected} {
		for segment.len > 0 {
			c.pages.drop(segment.oldest.item)
		}
	}
	for _, idle := range []*queue[*entry]{&c.entries.passed, &c.entries.reused} {
		for idle.len > 0 {
			e := idle.oldest.item
			idle.remove(&e.idle)
			c.entries.remove(e)
		}
	}
}
