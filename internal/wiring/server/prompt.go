package server

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"loris/internal/wiring/api"
	"loris/logical"
)

// A report must come at once, above all when a device hangs. So whatever it needs from the
// devices, or from under the writer lock, is an errand that it can go on without.
const (
	drainPatience = 500 * time.Millisecond // for the cache to be written back
	readPatience  = 700 * time.Millisecond // in all, while a device is late
	namesPatience = 200 * time.Millisecond // for the files that top shows, after a status
	lateDevice    = 200 * time.Millisecond
)

// errands are those of a stack.
type errands struct {
	running  sync.WaitGroup
	drain    errand[error]
	findings errand[findings]
	activity errand[api.Activity]
}

// errand is one kind of work that may be left behind.
type errand[T any] struct{ behind atomic.Int32 }

// run waits for work until it is time to give up. While an earlier run that was given up
// goes on, it starts no other.
func (e *errand[T]) run(all *errands, giveUp func() bool, work func() T) (result T, ok bool) {
	if e.behind.Load() > 0 {
		return result, false
	}
	done := make(chan T, 1)
	all.running.Go(func() { done <- work() })
	for tick := time.Tick(20 * time.Millisecond); !giveUp(); {
		select {
		case result = <-done:
			return result, true
		case <-tick:
		}
	}
	e.behind.Add(1)
	go func() {
		<-done
		e.behind.Add(-1)
	}()
	return result, false
}

// hasLateDevice reports whether a request has gone unanswered for some time.
func (p *namedPool) hasLateDevice(by time.Duration) bool {
	return slices.ContainsFunc(p.Devices(), func(d logical.Device) bool { return d.Waiting >= by })
}

// briefly gives the pool a moment to write the cache back, or to take a checkpoint.
func (s *stack) briefly(drain func() error) {
	start := time.Now()
	giveUp := func() bool { return time.Since(start) >= drainPatience || s.pool.hasLateDevice(lateDevice) }
	_, _ = s.errands.drain.run(&s.errands, giveUp, drain) // if it fails, the pool has stopped, and says why
}

// heldUpAfter tells when to give up on reads: after some time, if a device is late then.
func (s *stack) heldUpAfter(deadline time.Time) func() bool {
	return func() bool { return time.Now().After(deadline) && s.pool.hasLateDevice(lateDevice) }
}
