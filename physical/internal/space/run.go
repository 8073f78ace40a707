package space

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"loris/file"
)

// Addr is the index of a block on a device.
type Addr int64

// Plus returns the address n blocks further on.
func (a Addr) Plus(n file.Block) Addr { return a + Addr(n) }

// Run is the blocks of a device from Start up to, but not including, End.
type Run struct{ Start, End Addr }

// RunAt returns the n blocks from start on.
func RunAt(start Addr, n file.Block) Run { return Run{start, start.Plus(n)} }

// Len returns the number of blocks in r.
func (r Run) Len() file.Block { return file.Block(max(0, r.End-r.Start)) }

// Empty reports whether r has no block.
func (r Run) Empty() bool { return r.End <= r.Start }

// Contains reports whether a lies in r.
func (r Run) Contains(a Addr) bool { return r.Start <= a && a < r.End }

// Intersect returns the blocks that lie in both runs.
func (r Run) Intersect(other Run) Run {
	return Run{max(r.Start, other.Start), min(r.End, other.End)}
}

// First returns the first n blocks of r, or all if it has fewer.
func (r Run) First(n file.Block) Run { return RunAt(r.Start, min(n, r.Len())) }

func (r Run) String() string { return fmt.Sprintf("blocks %d to %d", r.Start, r.End-1) }

// Set is runs in order, with gaps between them.
type Set []Run

// SetOf returns the set of the blocks in some runs.
func SetOf(runs ...Run) (s Set) {
	runs = slices.Clone(runs)
	slices.SortFunc(runs, func(a, b Run) int { return cmp.Compare(a.Start, b.Start) })
	for _, r := range runs {
		if last := len(s) - 1; last >= 0 && r.Start <= s[last].End {
			s[last].End = max(s[last].End, r.End)
		} else if !r.Empty() {
			s = append(s, r)
		}
	}
	return s
}

// From returns the first run that ends after an address, or an empty one.
func (s Set) From(at Addr) Run {
	if i := sort.Search(len(s), func(i int) bool { return s[i].End > at }); i < len(s) {
		return s[i]
	}
	return Run{}
}
