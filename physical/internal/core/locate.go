package core

import (
	"fmt"

	"loris/physical/internal/space"
)

// locateWindow is how many blocks one pass over the tree accounts for, at a
// byte each.
const locateWindow = 1 << 25

// What a pass learns of a block.
const (
	referenced = 1 << iota
	referencedTwice
	markedUsed
)

// locate reports where the space map and the references to blocks disagree.
// Each pass also finds the next window that holds anything.
func (c *checker) locate() error {
	size := c.space.All().End
	states := make([]uint8, min(size, locateWindow))
	for start := space.Addr(0); start < size; {
		window, next := space.Run{Start: start, End: min(size, start+locateWindow)}, size
		note := func(r space.Run, state uint8) {
			if r.End > window.End {
				next = min(next, max(r.Start, window.End))
			}
			for r = r.Intersect(window); !r.Empty(); r.Start++ {
				s := &states[r.Start-start]
				*s |= state | *s&state&referenced*referencedTwice
			}
		}
		clear(states)
		if err := c.eachReference(func(r space.Run) { note(r, referenced) }); err != nil {
			return err
		}
		if err := c.space.Check(func(r space.Run) { note(r, markedUsed) }); err != nil {
			return err
		}
		c.reportStates(start, states[:window.Len()])
		start = next
	}
	return nil
}

func (c *checker) reportStates(start space.Addr, states []uint8) {
	for i, end := 0, 0; i < len(states); i = end {
		for end < len(states) && states[end] == states[i] {
			end++
		}
		run := space.Run{Start: start + space.Addr(i), End: start + space.Addr(end)}
		switch state := states[i]; {
		case state&referencedTwice != 0:
			c.problem(fmt.Sprintf("%v are used twice", run))
		case state == referenced:
			c.problem(fmt.Sprintf("%v are in use, but marked as free", run))
		case state == markedUsed:
			c.problem(fmt.Sprintf("%v have leaked", run))
		}
	}
}
