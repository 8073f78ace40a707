package kernel

import "time"

const (
	// spinTime covers waking a program, and that program's next system call.
	spinTime = 100 * time.Microsecond
	// maxRest is the most waits between two tries, which bounds the waste.
	maxRest = 255
)

// spin polls for as long as that pays. It does not when requests come seldom, or
// when their program is waiting for this very core. Yielding the core instead would
// hand a whole time slice to any other process.
type spin struct {
	rest    int // waits that are to go without
	penalty int // the rest after the next failure
}

// until reports whether done came true within a moment.
func (s *spin) until(done func() bool) bool {
	if s.rest > 0 {
		s.rest--
		return false
	}
	for start := time.Now(); time.Since(start) < spinTime; {
		if done() {
			s.penalty /= 2
			return true
		}
	}
	s.rest, s.penalty = s.penalty, min(2*s.penalty+1, maxRest)
	return false
}
