package cache

import (
	"time"

	"loris/file"
)

const (
	// smallBlocks is the longest file that is read whole for being of a small type.
	smallBlocks = 256
	// minWindow is the first window of a stream, and the longest file that is
	// read whole before its type is known.
	minWindow = 32
	// minRun is how far a run goes before it is taken for the start of a stream.
	minRun = 4
	// provenRun is how far a run goes before it outweighs a random type: the
	// backup of a disk image is a stream.
	provenRun = 4096
	// longRequest is the length from which requests need help only on a disk.
	longRequest = 128
	// maxFetches bounds the goroutines that read ahead.
	maxFetches = 32
	// headStart lets a window reach a disk before the one behind it does.
	headStart = 3 * time.Millisecond
)

// aheadLoad is what is being read ahead.
type aheadLoad struct {
	fetches, pages int
	issued         file.Block // in all windows so far
}

// readAhead follows a program's read. It comes after that read's own I/O, so a
// disk sees a stream's reads in their order.
func (c *Cache) readAhead(e *entry, s *session, asked file.Span) {
	end := min(file.BlocksFor(e.info.Size), e.dataEnd)
	if asked.Start == 0 && asked.End >= end || file.Block(e.pages.len) >= end || e.isNew() {
		return
	}
	if !s.typeAsked {
		s.typeAsked = true
		var kind file.Type
		c.unlocked(func() { kind = c.typeBelow(e.id) })
		s.kind = kind
	}
	if small(s.kind) && end <= smallBlocks || s.kind == file.Unknown && end <= minWindow {
		if !s.readWhole {
			s.readWhole = true
			c.prefetch(e, span(0, end))
		}
		return
	}
	if c.keepsPace(e, asked) {
		return
	}
	if r := s.reads.containing(asked); r != nil && isStream(r, asked, s.kind) {
		c.extendWindow(e, r, asked, end)
	}
}

// keepsPace reports whether a stream is better off without a window. The kernel makes
// several long requests at a time, which keep an SSD busy and save a copy. A bucket
// reads ahead by itself.
func (c *Cache) keepsPace(e *entry, asked file.Span) (keeps bool) {
	if locator, ok := c.backing.(file.Locator); ok && asked.Len() >= longRequest {
		c.unlocked(func() { keeps = !locator.Seeks(e.id, asked.End) })
	}
	return keeps
}

func (c *Cache) typeBelow(id file.ID) file.Type {
	if text, err := c.backing.GetAttr(id, file.TypeKey); err == nil {
		for kind := range file.LargeReadWriteRandom + 1 {
			if kind.String() == string(text) {
				return kind
			}
		}
	}
	return file.Unknown
}

func small(kind file.Type) bool {
	return kind == file.SmallRead || kind == file.SmallWrite || kind == file.SmallReadWrite
}

func isStream(r *run, asked file.Span, kind file.Type) bool {
	switch kind {
	case file.LargeReadRandom, file.LargeWriteRandom, file.LargeReadWriteRandom:
		return r.Len() >= provenRun
	case file.LargeReadSequential, file.LargeReadWriteSequential:
		if r.Start == 0 {
			return true
		}
	}
	return r.Len() > asked.Len() && r.Len() >= minRun
}

// extendWindow reads a stream's next window as it nears the last one, so that a
// disk that is the bottleneck always has a request waiting.
func (c *Cache) extendWindow(e *entry, r *run, asked file.Span, end file.Block) {
	if r.End+r.window.Len()/4 <= r.window.Start {
		return
	}
	start := max(r.window.End, r.End)
	reached := c.prefetch(e, span(start, min(start+c.nextWindow(r.window, asked), end)))
	if reached > start {
		r.window = window{span(start, reached), c.ahead.issued}
		c.ahead.issued += reached - start
	}
}

// nextWindow doubles a window. If so much awaits its readers that streams might
// evict each other's windows, each gets a share that matches its pace.
func (c *Cache) nextWindow(last window, asked file.Span) file.Block {
	length := min(max(2*last.Len(), 2*asked.Len(), minWindow), c.limits.window)
	if c.pages.unread > c.limits.aheadPages && !last.Empty() {
		share := file.Block(c.limits.aheadPages) * last.Len() / (c.ahead.issued - last.issued)
		length = min(length, max(share, asked.Len()))
	}
	return length
}

// prefetch starts to read what is missing of a span, and returns how far it got
// before it ran out of room.
func (c *Cache) prefetch(e *entry, s file.Span) file.Block {
	for !s.Empty() {
		source, part := e.locate(s)
		busy := false
		for _, f := range e.fetches {
			if f.span.Contains(part.Start) {
				busy, part.End = true, min(part.End, f.span.End)
			} else if f.span.Start > part.Start {
				part.End = min(part.End, f.span.Start)
			}
		}
		var missing file.Span
		if source == inBacking && !busy {
			missing = c.uncached(e, part)
		}
		if !missing.Empty() {
			started := c.startFetch(e, missing)
			if !started {
				break
			}
		}
		s.Start = part.End
	}
	return s.Start
}

func (c *Cache) startFetch(e *entry, s file.Span) bool {
	n := int(s.Len())
	if c.closed || c.ahead.fetches >= maxFetches || c.ahead.pages+n > c.limits.aheadPages {
		return false
	}
	pages := c.pages.take(make([]*page, 0, n), n)
	if len(pages) < n {
		c.pages.release(pages...)
		return false
	}
	f := &fetch{span: s, done: make(chan struct{})}
	var before *fetch
	for _, other := range e.fetches {
		if other.span.End == s.Start {
			before = other
		}
	}
	e.fetches = append(e.fetches, f)
	e.pins++
	c.calls++
	c.ahead.fetches++
	c.ahead.pages += n
	c.counts.ahead += file.Block(n)
	go func() {
		if before != nil {
			select {
			case <-before.done:
			case <-time.After(headStart):
			}
		}
		// A program that wants these blocks meets any error in its own read.
		err := c.backing.Read(e.id, s.Start, blocksOf(pages), file.Internal)
		c.mu.Lock()
		defer c.leave()
		c.install(e, f, pages, err == nil)
		c.ahead.fetches--
		c.ahead.pages -= n
		c.entries.unpin(e)
		close(f.done)
	}()
	return true
}
