package replay

import (
	"container/list"
	"slices"

	"loris/internal/lib/heat"
)

// chunk is what the SSD has of one. No block is both cached and landed.
type chunk struct {
	at             place
	cached, landed blocks
	// coming is the cached blocks that are still being copied until ready.
	coming blocks
	ready  float64
	// written is when blocks last landed.
	written float64

	copyIndex int           // in residents.copies, if any block is cached
	age       *list.Element // in residents.ages, if any is landed
}

// copied returns the cached blocks that can be read at some time.
func (c *chunk) copied(now float64) blocks {
	if now < c.ready {
		return c.cached.minus(c.coming)
	}
	return c.cached
}

// residents is what lies on the SSD. It counts in blocks.
type residents struct {
	capacity, cached, landed int64
	// mostChunks bounds the chunks with a copy, and those with landed blocks, for memory's sake.
	mostChunks int

	chunks map[place]*chunk
	none   chunk     // stands for every other
	copies []*chunk  // those with cached blocks
	cursor int       // where the search for cold copies goes on
	ages   list.List // of those with landed blocks, the least recently written first
}

func newResidents(capacity int64, mostChunks int) *residents {
	return &residents{capacity: capacity, mostChunks: mostChunks, chunks: map[place]*chunk{}}
}

// room returns the free blocks, which are below zero while too much has landed.
func (r *residents) room() int64 {
	room := r.capacity - r.cached - r.landed
	if len(r.copies) >= r.mostChunks {
		return min(room, 0)
	}
	return room
}

// get returns a chunk, which the caller must not change.
func (r *residents) get(at place) *chunk {
	if c := r.chunks[at]; c != nil {
		return c
	}
	return &r.none
}

func (r *residents) enter(at place) *chunk {
	if r.chunks[at] == nil {
		r.chunks[at] = &chunk{at: at}
	}
	return r.chunks[at]
}

func (r *residents) forgetIfEmpty(c *chunk) {
	if c.cached.empty() && c.landed.empty() {
		delete(r.chunks, c.at)
	}
}

func (r *residents) setCached(at place, cached blocks) {
	c := r.enter(at)
	switch {
	case c.cached.empty() && !cached.empty():
		c.copyIndex, r.copies = len(r.copies), append(r.copies, c)
	case !c.cached.empty() && cached.empty():
		last := r.copies[len(r.copies)-1]
		r.copies[c.copyIndex], last.copyIndex = last, c.copyIndex
		r.copies = r.copies[:len(r.copies)-1]
	}
	r.cached += int64(cached.count() - c.cached.count())
	c.cached = cached
	r.forgetIfEmpty(c)
}

// addCopy caches more blocks, which can be read once they are ready.
func (r *residents) addCopy(at place, more blocks, ready, now float64) {
	c := r.enter(at)
	c.coming, c.ready = c.cached.minus(c.copied(now)).or(more), ready
	r.setCached(at, c.cached.or(more))
}

func (r *residents) setLanded(at place, landed blocks) {
	c := r.enter(at)
	switch {
	case c.landed.empty() && !landed.empty():
		c.age = r.ages.PushBack(c)
	case !c.landed.empty() && landed.empty():
		r.ages.Remove(c.age)
	}
	r.landed += int64(landed.count() - c.landed.count())
	c.landed = landed
	r.forgetIfEmpty(c)
}

// land adds blocks that have just been written, of which there is at least one.
func (r *residents) land(at place, written blocks, now float64) {
	c := r.enter(at)
	r.setLanded(at, c.landed.or(written))
	c.written = now
	r.ages.MoveToBack(c.age)
}

func (r *residents) landedChunks() int { return r.ages.Len() }

// oldestLanded returns the chunk whose landed blocks were written longest ago, or nil.
func (r *residents) oldestLanded() *chunk {
	if r.ages.Len() == 0 {
		return nil
	}
	c, _ := r.ages.Front().Value.(*chunk)
	return c
}

// coldest returns the coldest of the next few chunks with a copy, or nil.
func (r *residents) coldest(heatOf func(*chunk) float64, except []*chunk) (victim *chunk) {
	var least float64
	for seen, sampled := 0, 0; seen < len(r.copies) && sampled < heat.Sample; seen++ {
		r.cursor = (r.cursor + 1) % len(r.copies)
		c := r.copies[r.cursor]
		if slices.Contains(except, c) {
			continue
		}
		sampled++
		if h := heatOf(c); victim == nil || h < least {
			victim, least = c, h
		}
	}
	return victim
}
