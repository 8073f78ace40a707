package cache

import (
	"slices"
	"sort"

	"loris/file"
)

func span(start, end file.Block) file.Span { return file.Span{Start: start, End: end} }

// spanSet is a set of blocks, as ascending runs that do not touch. A slice will
// do, as maxRuns bounds its length.
type spanSet struct {
	runs   []file.Span
	blocks file.Block
}

// emptied returns an empty set that reuses the memory of s.
func (s *spanSet) emptied() spanSet { return spanSet{runs: s.runs[:0]} }

// search returns the index of the first run that ends after b.
func (s *spanSet) search(b file.Block) int {
	return sort.Search(len(s.runs), func(i int) bool { return s.runs[i].End > b })
}

// at reports whether the set has the first block of within, and up to where in
// within the answer stays the same.
func (s *spanSet) at(within file.Span) (has bool, until file.Block) {
	switch i := s.search(within.Start); {
	case i == len(s.runs):
		return false, within.End
	case s.runs[i].Start <= within.Start:
		return true, min(within.End, s.runs[i].End)
	default:
		return false, min(within.End, s.runs[i].Start)
	}
}

func (s *spanSet) add(run file.Span) {
	if run.Empty() {
		return
	}
	from := s.search(run.Start - 1)
	to := from
	for ; to < len(s.runs) && s.runs[to].Start <= run.End; to++ {
		run = span(min(run.Start, s.runs[to].Start), max(run.End, s.runs[to].End))
		s.blocks -= s.runs[to].Len()
	}
	s.runs = slices.Replace(s.runs, from, to, run)
	s.blocks += run.Len()
}

func (s *spanSet) remove(gap file.Span) {
	if gap.Empty() {
		return
	}
	from := s.search(gap.Start)
	to := from
	kept := make([]file.Span, 0, 2)
	for ; to < len(s.runs) && s.runs[to].Start < gap.End; to++ {
		run := s.runs[to]
		s.blocks -= run.Intersect(gap).Len()
		if run.Start < gap.Start {
			kept = append(kept, span(run.Start, gap.Start))
		}
		if gap.End < run.End {
			kept = append(kept, span(gap.End, run.End))
		}
	}
	s.runs = slices.Replace(s.runs, from, to, kept...)
}
