package cache

import "loris/file"

// page holds one block. It is filled before it enters the index, and never
// changes afterwards: a write brings a new page.
type page struct {
	data    []byte
	slot    slot
	refs    int32
	unread  bool // it was read ahead, and nobody has asked for it yet
	key     pageKey
	next    *page         // in its bucket of the index
	segment *queue[*page] // nil unless the page is clean
	age     link[*page]   // in segment
	sibling link[*page]   // in its file's entry
}

// onHeap is the slot of a page for which the arena had no room.
const onHeap slot = -1

// extraSlots are freed beyond need, so that the arena's search for a free slot
// is short.
const extraSlots = 64

// pageTable finds the newest contents of a block, dirty or clean, and evicts
// clean pages. A page must be used twice to become protected, so a scan pushes
// out only those on probation. Pages that a stream has passed are "spent", and are reused even
// before fresh memory is touched, so a stream stays in memory that the processor has cached.
type pageTable struct {
	arena     *arena
	slots     []page
	index     pageIndex
	spent     queue[*page]
	probation queue[*page]
	protected queue[*page]
	unread    int
}

func newPageTable(slots int) (*pageTable, error) {
	arena, err := newArena(slots)
	if err != nil {
		return nil, err
	}
	return &pageTable{arena: arena, slots: make([]page, slots), index: newPageIndex(slots)}, nil
}

func newHeapPage() *page { return &page{data: make([]byte, file.BlockSize), slot: onHeap, refs: 1} }

// take appends up to n pages to pages, each with one reference. It finds fewer
// only if nearly all are dirty or in use.
func (t *pageTable) take(pages []*page, n int) []*page {
	if t.arena.free < n {
		t.evict(n + extraSlots)
	}
	for range min(n, t.arena.free) {
		s := t.arena.take()
		t.slots[s] = page{data: t.arena.block(s), slot: s, refs: 1}
		pages = append(pages, &t.slots[s])
	}
	return pages
}

func (t *pageTable) evict(wantFree int) {
	for _, segment := range []*queue[*page]{&t.spent, &t.probation, &t.protected} {
		for t.arena.free < wantFree && segment.len > 0 {
			t.drop(segment.oldest.item)
		}
		t.arena.grow(wantFree)
	}
}

func (t *pageTable) release(pages ...*page) {
	for _, p := range pages {
		p.refs--
		if p.refs == 0 && p.slot != onHeap {
			t.arena.put(p.slot)
		}
	}
}

func (t *pageTable) find(e *entry, b file.Block) *page {
	if e.pages.len == 0 {
		return nil
	}
	return *t.index.link(pageKey{e, b})
}

// insert makes p the contents of a block. It counts as dirty until markClean.
func (t *pageTable) insert(e *entry, b file.Block, p *page) {
	if old := t.find(e, b); old != nil {
		t.drop(old)
	}
	p.key, p.age.item, p.sibling.item = pageKey{e, b}, p, p
	p.refs++
	t.index.add(p)
	e.pages.pushNewest(&p.sibling)
}

// drop takes a page out of the index.
func (t *pageTable) drop(p *page) {
	p.leaveSegment()
	t.setUnread(p, false)
	p.key.entry.pages.remove(&p.sibling)
	t.index.remove(p)
	p.key = pageKey{}
	t.release(p)
}

// dropSpan takes a file's pages in a span out of the index.
func (t *pageTable) dropSpan(e *entry, s file.Span) {
	if s.Len() < file.Block(e.pages.len) {
		for b := s.Start; b < s.End; b++ {
			if p := t.find(e, b); p != nil {
				t.drop(p)
			}
		}
		return
	}
	for l := e.pages.oldest; l != nil; {
		p := l.item
		l = l.newer
		if s.Contains(p.key.block) {
			t.drop(p)
		}
	}
}

func (t *pageTable) setUnread(p *page, unread bool) {
	if p.unread {
		t.unread--
	}
	p.unread = unread
	if unread {
		t.unread++
	}
}

func (p *page) leaveSegment() {
	if p.segment != nil {
		p.segment.remove(&p.age)
		p.segment = nil
	}
}

// markClean puts a page on probation, unless a stream has left it behind.
func (t *pageTable) markClean(p *page, behind bool) {
	p.leaveSegment()
	p.segment = &t.probation
	if behind {
		p.segment = &t.spent
	}
	p.segment.pushNewest(&p.age)
}

// use notes that a read was served from a page.
func (t *pageTable) use(p *page, streaming bool) {
	switch {
	case p.unread:
		t.setUnread(p, false)
		t.markClean(p, streaming)
	case p.segment != nil && !streaming:
		p.leaveSegment()
		p.segment, p.key.entry.reused = &t.protected, true
		t.protected.pushNewest(&p.age)
		// Half is left for dirty pages and for reading ahead.
		if t.protected.len > len(t.slots)/2 {
			t.markClean(t.protected.oldest.item, false)
		}
	}
}
