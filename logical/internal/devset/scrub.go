package devset

import (
	"loris/logical/internal/chunk"
	"loris/physical"
)

// Scrubbing is a step of scrubbing a module. Its fields are set once a Flush has returned.
type Scrubbing struct {
	Next []byte
	Done physical.Scrubbed
}

// StartScrub is [Set.Scrub] in the background, for a module that takes one caller at a time.
func (s *Set) StartScrub(n chunk.Device, cursor []byte) *Scrubbing {
	d, step := s.devices[n], new(Scrubbing)
	module := d.module
	d.enqueue(func(*transfer) {
		next, done, err := module.Scrub(cursor)
		step.Done = done
		d.fail(err)
		if err == nil {
			step.Next = next
		}
	})
	return step
}
