package cache

import (
	"fmt"
	"slices"
	"time"

	"loris/file"
)

const (
	// streamBlocks is the length from which a run counts as a stream, whose
	// pages are unlikely to be used again.
	streamBlocks = 64
	// copyPages is the most pages that are copied out between two lockings.
	copyPages = 64
)

// fetch is a read from the backing that is in progress.
type fetch struct {
	span  file.Span
	stale bool // the blocks have changed since it began, so it is not cached
	// torn means that a drain may have shown it a hole that no operation left:
	// one between a Punch and a Write, or a Delete and a Create.
	torn bool
	done chan struct{} // nil unless it reads ahead
}

func (e *entry) invalidateFetches(s file.Span, torn bool) {
	for _, f := range e.fetches {
		if !f.span.Intersect(s).Empty() {
			f.stale, f.torn = true, f.torn || torn
		}
	}
}

func (e *entry) endFetch(f *fetch) {
	i := slices.Index(e.fetches, f)
	e.fetches = slices.Delete(e.fetches, i, i+1)
}

// request is the rest of a Read.
type request struct {
	first     file.Block
	blocks    [][]byte
	cause     file.Cause
	streaming bool
}

func (r *request) span() file.Span { return span(r.first, r.first+file.Block(len(r.blocks))) }

func (r *request) advance(n file.Block) { r.first, r.blocks = r.first+n, r.blocks[n:] }

// Read implements [file.Store].
func (c *Cache) Read(id file.ID, first file.Block, blocks [][]byte, cause file.Cause) error {
	if first < 0 || first > file.MaxBlock || slices.ContainsFunc(blocks, func(b []byte) bool { return len(b) != file.BlockSize }) {
		return fmt.Errorf("read of file %v: %w", id, file.ErrInvalid)
	}
	return c.with(id, func(e *entry) error {
		r := request{first: first, blocks: blocks, cause: cause, streaming: len(blocks) >= streamBlocks}
		asked := r.span()
		var s *session
		if cause == file.Requested && !asked.Empty() {
			s = c.sessions.touch(id, e.info.Size)
			r.streaming = c.sessions.noteRead(s, asked) >= streamBlocks
		}
		for len(r.blocks) > 0 {
			if err := c.readSome(e, &r); err != nil {
				return err
			}
		}
		if s != nil {
			c.readAhead(e, s, asked)
		}
		return nil
	})
}

// readSome serves the first blocks of a request from one source, or waits for
// them to be read ahead.
func (c *Cache) readSome(e *entry, r *request) error {
	if err := c.load(e); err != nil {
		return err
	}
	if !e.exists {
		return file.ErrNotFound
	}
	served := c.copyOut(e, r)
	if served {
		return nil
	}
	source, part := e.locate(r.span())
	if source == inHole {
		c.unlocked(func() {
			for _, block := range r.blocks[:part.Len()] {
				clear(block)
			}
		})
		r.advance(part.Len())
		return nil
	}
	for _, f := range e.fetches {
		if f.done != nil && f.span.Contains(part.Start) {
			c.unlocked(func() { <-f.done })
			return nil
		}
		if f.done != nil && f.span.Start > part.Start {
			part.End = min(part.End, f.span.Start)
		}
	}
	return c.readBelow(e, r, c.uncached(e, part))
}

// copyOut serves the first blocks of a request from pages, if it can.
func (c *Cache) copyOut(e *entry, r *request) bool {
	pages := make([]*page, 0, copyPages)
	for i := range min(len(r.blocks), copyPages) {
		p := c.pages.find(e, r.first+file.Block(i))
		if p == nil {
			break
		}
		p.refs++
		c.pages.use(p, r.streaming)
		pages = append(pages, p)
	}
	if len(pages) == 0 {
		return false
	}
	c.unlocked(func() {
		for i, p := range pages {
			copy(r.blocks[i], p.data)
		}
	})
	c.pages.release(pages...)
	c.counts.hits += file.Block(len(pages))
	r.advance(file.Block(len(pages)))
	return true
}

// uncached trims the cached blocks off both ends of a span. Those in the middle
// are read again, as one long read is cheaper than several short ones.
func (c *Cache) uncached(e *entry, s file.Span) file.Span {
	for !s.Empty() && c.pages.find(e, s.Start) != nil {
		s.Start++
	}
	for !s.Empty() && c.pages.find(e, s.End-1) != nil {
		s.End--
	}
	return s
}

// readBelow reads straight into the caller's buffers, and keeps a copy unless
// they are part of a stream.
func (c *Cache) readBelow(e *entry, r *request, part file.Span) (err error) {
	blocks, f := r.blocks[:part.Len()], &fetch{span: part}
	pages := make([]*page, 0, streamBlocks)
	if !r.streaming {
		pages = c.pages.take(pages, len(blocks))
	}
	e.fetches = append(e.fetches, f)
	var took time.Duration
	c.unlocked(func() {
		began := time.Now()
		err, took = c.backing.Read(e.id, part.Start, blocks, r.cause), time.Since(began)
		for i, p := range pages {
			copy(p.data, blocks[i])
		}
	})
	c.install(e, f, pages, err == nil)
	if r.cause == file.Requested && err == nil {
		c.sessions.noteFetch(e, part, took)
	}
	if f.torn {
		return nil
	}
	c.counts.misses += part.Len()
	r.advance(part.Len())
	return err
}

// install ends a fetch, and caches its pages if they are good.
func (c *Cache) install(e *entry, f *fetch, pages []*page, ok bool) {
	e.endFetch(f)
	for i, p := range pages {
		if b := f.span.Start + file.Block(i); ok && !f.stale && c.pages.find(e, b) == nil {
			c.pages.setUnread(p, f.done != nil)
			c.pages.insert(e, b, p)
			c.pages.markClean(p, false)
		}
	}
	c.pages.release(pages...)
}
