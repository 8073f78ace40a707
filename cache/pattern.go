package cache

import (
	"slices"

	"loris/file"
)

// patternRuns is enough for a few streams, each with requests out of order.
const patternRuns = 8

// run is a series of requests, each of which carried on from another.
type run struct {
	file.Span
	window window
}

// window is the last stretch that was read ahead for a run.
type window struct {
	file.Span
	issued file.Block // the blocks that all streams had read ahead before it
}

// pattern is the latest runs of one direction, the most recent first.
type pattern []run

// note adds a request, and returns the length of its run and the change in the
// number of seeks. A request that overtakes another counts as a seek, which is
// taken back when the gap before it closes.
func (p *pattern) note(s file.Span) (length file.Block, seeks int64) {
	// A request that is not aligned shares a block with the one before.
	r, carriesOn := p.take(func(r run) bool { return s.Start == r.End || s.Start == r.End-1 })
	r.End = s.End
	if !carriesOn {
		r.Start, seeks = s.Start, 1
	}
	for carriesOn || r.Start == 0 {
		next, found := p.take(func(next run) bool { return next.Start == r.End })
		if !found {
			break
		}
		r.End, seeks = next.End, seeks-1
		if next.window.End > r.window.End {
			r.window = next.window
		}
	}
	*p = slices.Insert((*p)[:min(len(*p), patternRuns-1)], 0, r)
	return r.Len(), seeks
}

// take removes the first run that matches.
func (p *pattern) take(match func(run) bool) (r run, found bool) {
	i := slices.IndexFunc(*p, match)
	if i >= 0 {
		r = (*p)[i]
		*p = slices.Delete(*p, i, i+1)
	}
	return r, i >= 0
}

// containing returns the latest run that holds a request, or nil.
func (p pattern) containing(s file.Span) *run {
	for i := range p {
		if p[i].Intersect(s) == s {
			return &p[i]
		}
	}
	return nil
}
