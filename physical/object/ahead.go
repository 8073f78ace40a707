package object

import (
	"slices"
	"sync"

	"loris/file"
	"loris/physical/object/internal/format"
	"loris/physical/object/internal/transfer"
)

const (
	// parallelReads is how many scattered stretches one read asks for at once.
	parallelReads = 32
	maxStreams    = 8
	// A read belongs to a stream if it begins within slack of where the last one
	// ended: the layers above read in parallel, and a shard has gaps.
	slack = 32 * mib
	// A stream reads ahead by lead times what it has read, from minStream on. One
	// read makes a stream only at the start of a file.
	lead      = 32
	minStream = mib
)

// stream is a file that is being read in order.
type stream struct {
	id      file.ID
	end     file.Block // of the furthest read
	length  file.Block // of all reads
	fetched file.Block // the end of what was read ahead
}

// streams are the files that were read last, the latest last.
type streams struct {
	mu  sync.Mutex
	all []stream
}

// next notes a read, and returns what to read ahead. The streams share a window.
func (ss *streams) next(id file.ID, read file.Span, window file.Block) file.Span {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	s := stream{id: id, end: read.End}
	if i := slices.IndexFunc(ss.all, func(s stream) bool {
		return s.id == id && read.Start >= s.end-min(slack, s.length) && read.Start < s.end+min(slack, 2*s.length+mib)
	}); i >= 0 {
		s = ss.all[i]
		ss.all = slices.Delete(ss.all, i, i+1)
	} else if len(ss.all) == maxStreams {
		ss.all = slices.Delete(ss.all, 0, 1)
	}
	// Streams that have ended drop out as the others go on.
	s.length += read.Len()
	if len(ss.all) > 0 && s.length%slack < read.Len() {
		ss.all = slices.Delete(ss.all, 0, 1)
	}
	s.end = max(s.end, read.End)
	sharers := file.Block(1)
	for _, other := range ss.all {
		if other.fetched > other.end {
			sharers++
		}
	}
	var ahead file.Span
	if s.length >= minStream && (s.length > read.Len() || read.Start == 0) {
		// Whole requests at a time, rather than a little after each read.
		reach := min(lead*s.length, window/sharers)
		step := max(1, min(reach/2, transfer.RequestBlocks))
		ahead = file.Span{Start: max(s.end, s.fetched), End: (s.end + reach) / step * step}
		s.fetched = max(s.fetched, ahead.End)
	}
	ss.all = append(ss.all, s)
	return ahead
}

// stopShort notes that a stream was read ahead only up to a block.
func (ss *streams) stopShort(id file.ID, asked file.Span, at file.Block) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if i := slices.IndexFunc(ss.all, func(s stream) bool { return s.id == id && s.fetched == asked.End }); i >= 0 {
		ss.all[i].fetched = at
	}
}

// readAhead starts to fetch what follows a read, if that is part of a stream.
func (m *module) readAhead(id file.ID, read file.Span) {
	ahead := m.streams.next(id, read, m.cache.Window())
	if ahead.Empty() {
		return
	}
	extents, _ := m.lookUp(id, ahead, batchLen) // a read will meet the error, if there is one
	reached := ahead.Start
	for i, s := range stretches(withoutStub(extents, ahead)) {
		name := s.pack.Name(format.Data)
		if i == parallelReads || m.outbox.Held(name) == nil && !m.cache.Prefetch(name, s.span) {
			break
		}
		reached = s.extents[len(s.extents)-1].Span().End
	}
	if reached < ahead.End {
		m.streams.stopShort(id, ahead, reached)
	}
}

// withoutStub leaves out the extents at the end of a span that would make a short
// request now, and part of a whole one next time.
func withoutStub(extents []format.Extent, span file.Span) []format.Extent {
	n := len(extents)
	if n == 0 || extents[n-1].Span().End < span.End || span.Len() < transfer.RequestBlocks {
		return extents
	}
	all := stretches(extents)
	last := all[len(all)-1]
	for stub := last.span.Len() % transfer.RequestBlocks; stub > 0 && n > 1; n-- {
		stub -= extents[n-1].Span().Len()
	}
	return extents[:n]
}
