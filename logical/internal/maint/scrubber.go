package maint

import (
	"context"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/notify"
	"loris/physical"
)

// scrubber begins and ends scrubs. There is one for as long as its gauge has a cursor.
type scrubber struct {
	parts
	scheduler *Scheduler
	gauge     *gauge
	due       notify.Signal // the background should look whether there is a scrub

	waiters    atomic.Int64
	last       atomic.Pointer[physical.Scrubbed] // of the last scrub that ended
	unattended chan physical.Scrubbed
}

func (sc *scrubber) init(s *Scheduler) {
	sc.parts, sc.scheduler, sc.gauge = s.parts, s, s.gauge(scrubbing)
	sc.due, sc.unattended = make(notify.Signal, 1), make(chan physical.Scrubbed, 1)
}

// Scrub finishes the waiting work, and scrubs the pool, from where the last scrub stopped
// unless restart is set. A broken device is emptied and filled again.
func (s *Scheduler) Scrub(ctx context.Context, restart bool, progress func(done, total file.Block)) (done physical.Scrubbed, err error) {
	sc := &s.scrubber
	sc.waiters.Add(1)
	defer sc.waiters.Add(-1)
	defer sc.gauge.watch(func(_, done, total file.Block) { progress(done, total) })()
	restored, before := s.Restored(), sc.last.Load()
	if err := s.m.Begin(ctx); err != nil {
		return done, err
	}
	if err := s.m.Quiesce(); err != nil { // so that what has been freed can be discarded
		return done, err
	}
	if restart || sc.gauge.current().cursor == nil && sc.last.Load() == before {
		sc.gauge.change(func(k *kept) { *k = kept{cursor: newScrubCursor(s.m.NextNumber()).encode()} })
	}
	sc.gauge.lift(paused)
	if err := s.save(sc.gauge, false); err != nil {
		return done, err
	}
	err = s.pass(ctx, scrubbing, true)
	switch last, now := sc.last.Load(), sc.gauge.current(); {
	case last != before:
		done = *last
	case err != nil:
		return physical.Scrubbed{Checked: now.done}, err
	case now.cursor == nil:
		return done, ErrCancelled
	case now.hold == paused:
		return done, ErrPaused
	default:
		return done, sc.gauge.stall()
	}
	if err == nil {
		err = s.m.Checkpoint()
	}
	done.Repaired += s.Restored() - restored
	return done, err
}

// UnattendedScrubs tells of each scrub that ends while no call of Scrub waits for it.
func (s *Scheduler) UnattendedScrubs() <-chan physical.Scrubbed { return s.scrubber.unattended }

func (sc *scrubber) ended(done physical.Scrubbed) {
	sc.last.Store(&done)
	if sc.waiters.Load() > 0 {
		return
	}
	select {
	case sc.unattended <- done:
	default:
	}
}

func (sc *scrubber) backlog() (left file.Block, waiting bool) {
	now := sc.gauge.current()
	if now.cursor == nil {
		return 0, false
	}
	return max(0, sc.total()-now.done), true
}

// total returns about how many blocks a whole scrub reads.
func (sc *scrubber) total() (blocks file.Block) {
	v := sc.m.Devices.View()
	for n := range v.Online.All() {
		blocks += v.Device(n).Usage.Used
	}
	return blocks
}

func (sc *scrubber) callOff() error {
	sc.gauge.change(func(k *kept) { *k = kept{} })
	return nil
}
