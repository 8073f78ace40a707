package space

import (
	"fmt"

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
