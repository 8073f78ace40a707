package cache

import (
	"loris/file"
	"loris/internal/lib/lane"
)

// Stats describes a cache's pages, in bytes.
type Stats struct {
	Size, Used, Dirty int64
	// Hits is what reads have had from pages, and Misses what they have had to
	// fetch. Holes are neither. ReadAhead was fetched before anyone asked.
	Hits, Misses, ReadAhead int64
}

type counts struct{ hits, misses, ahead file.Block }

// Stats does no I/O, and waits for none.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := Stats{
		Size: file.Block(c.limits.pages).Bytes(), Dirty: file.Block(c.dirty(lane.Fast).pages + c.dirty(lane.Slow).pages).Bytes(),
		Hits: c.counts.hits.Bytes(), Misses: c.counts.misses.Bytes(), ReadAhead: c.counts.ahead.Bytes(),
	}
	if c.pages != nil {
		s.Used = s.Size - file.Block(c.pages.arena.free).Bytes()
	}
	return s
}
