package replay

import (
	"slices"

	"loris/file"
)

// These are the figures of the daemon's cache, at its default size. Lengths are in blocks.
const (
	maxStreams           = 8
	minRun               = 4
	minWindow, maxWindow = 32, 2048
)

// streams follows the latest runs of reads, and reads ahead for them as the daemon's cache
// does. The most recent comes first.
type streams []stream

type stream struct {
	disk file.Number
	file.Span
	window file.Span // the last that was read ahead
	kept   file.Span // what of its windows is still in memory
}

// have reports whether a span has been read ahead.
func (s streams) have(disk file.Number, span file.Span) bool {
	return slices.ContainsFunc(s, func(r stream) bool { return r.disk == disk && r.kept.Intersect(span) == span })
}

// note adds a read, and returns the window that it has read ahead, which is mostly empty.
func (s *streams) note(q request) (window file.Span) {
	asked := q.span()
	r := stream{disk: q.disk, Span: asked}
	// A request that is not aligned shares a block with the one before.
	i := slices.IndexFunc(*s, func(r stream) bool { return r.disk == q.disk && (asked.Start == r.End || asked.Start == r.End-1) })
	if i >= 0 {
		r = (*s)[i]
		r.End = asked.End
		*s = slices.Delete(*s, i, i+1)
	}
	if r.Len() > asked.Len() && r.Len() >= minRun && r.End+r.window.Len()/4 > r.window.Start {
		window = s.notKept(q.disk, r.nextWindow(asked, q.FileSize))
	}
	*s = slices.Insert((*s)[:min(len(*s), maxStreams-1)], 0, r)
	return window
}

// notKept returns a window without its first blocks, if other streams have read those.
func (s streams) notKept(disk file.Number, window file.Span) file.Span {
	for _, r := range slices.Backward(s) {
		if r.disk == disk && r.kept.Contains(window.Start) {
			window.Start = min(r.kept.End, window.End)
		}
	}
	return window
}

func (r *stream) nextWindow(asked file.Span, fileSize int64) file.Span {
	start := max(r.window.End, r.End)
	next := file.Span{Start: start, End: start + min(max(2*r.window.Len(), 2*asked.Len(), minWindow), maxWindow)}
	if fileSize > 0 {
		next.End = min(next.End, file.BlocksFor(fileSize))
	}
	if next.Empty() {
		return next
	}
	// The block that the last request ended in is in memory too.
	r.window, r.kept = next, file.Span{Start: r.End - 1, End: next.End}
	return next
}
