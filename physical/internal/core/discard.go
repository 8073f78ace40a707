package core

import (
	"slices"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/physical"
	"loris/physical/internal/space"
)

const (
	// minDiscard is the shortest run that is worth a request, and maxDiscard the
	// longest request, which is all that a write ever waits for.
	minDiscard = 16
	maxDiscard = 16 << 10
	// minBacklog is the freed blocks that are worth a batch, unless the device is small.
	minBacklog = 1 << 10
	// A batch looks through stepBatch blocks if another follows at once, and
	// otherwise through backgroundBatch.
	stepBatch       = 64 << 10
	backgroundBatch = 2 << 20
	// busyInterval is the time between rounds on a device that is never idle.
	busyInterval = time.Minute
	// lingerTime is how long a step of compaction waits for discards.
	lingerTime = 2 * time.Millisecond
	// closeTime is when Close stops discarding.
	closeTime = 10 * time.Second
)

// discards is the state of discarding. It is the writer's.
type discards struct {
	device physical.Discarder // nil if it takes none
	batch  *discardBatch      // that may be under way

	lastRound time.Time
	lastClock file.Block // the space map's, at that time
	round     []space.Run
}

// discardBatch is available runs that a goroutine is discarding. None of their
// blocks is written until it has ended.
type discardBatch struct {
	runs space.Set
	stop atomic.Bool

	done chan struct{} // closed once the fields below are set
	left space.Set
	err  error
}

func (b *discardBatch) run(device physical.Discarder) {
	defer close(b.done)
	for b.left = slices.Clone(b.runs); len(b.left) > 0 && b.err == nil && !b.stop.Load(); {
		r := b.left[0].First(maxDiscard)
		b.err = device.Discard(file.Span{Start: file.Block(r.Start), End: file.Block(r.End)})
		b.left[0].Start = r.End
		if b.left[0].Empty() {
			b.left = b.left[1:]
		}
	}
}

func (b *discardBatch) ended() bool {
	select {
	case <-b.done:
		return true
	default:
		return false
	}
}

// linger gives a batch, which may be nil, a moment to end.
func (b *discardBatch) linger() {
	if b == nil {
		return
	}
	select {
	case <-b.done:
	case <-time.After(lingerTime):
	}
}

// take marks a run as used. Everything that is written gets its space this way,
// so no discard can come after the write.
func (m *Module) take(run space.Run) error {
	if b := m.discards.batch; b != nil && !b.runs.From(run.Start).Intersect(run).Empty() {
		b.stop.Store(true)
		m.awaitDiscards()
	}
	return m.space.Take(run)
}

// awaitDiscards waits for the batch to end. A device that has refused is not
// asked again, and is none the worse for it.
func (m *Module) awaitDiscards() {
	b := m.discards.batch
	if b == nil {
		return
	}
	<-b.done
	m.discards.batch = nil
	if b.err != nil {
		m.discards.device = nil
	}
	for _, r := range b.left {
		m.space.MarkStale(r)
	}
}

// startDiscards begins a batch, once the last has ended. It reports whether there
// was any freed space within the runs.
func (m *Module) startDiscards(limit file.Block, within ...space.Run) (found bool, err error) {
	m.awaitDiscards()
	if m.discards.device == nil {
		return false, nil
	}
	runs, err := m.space.TakeStale(limit, within...)
	found = len(runs) > 0
	runs = slices.DeleteFunc(runs, func(r space.Run) bool { return r.Len() < minDiscard })
	if len(runs) > 0 {
		m.discards.batch = &discardBatch{runs: runs, done: make(chan struct{})}
		go m.discards.batch.run(m.discards.device)
	}
	return found, err
}

// discardStep starts to discard some freed space, unless a batch is still under way. It
// returns the batch, if there is one now, and reports whether another step must follow.
func (m *Module) discardStep() (running *discardBatch, more bool, err error) {
	d := &m.discards
	if d.batch == nil || d.batch.ended() {
		_, err = m.startDiscards(stepBatch, m.space.All())
	}
	return d.batch, err == nil && (d.batch != nil || d.device != nil && m.space.Stale() > 0), err
}

// scheduleDiscards does the part of [Module.Tidy] that discards free space. It returns the
// batch that an idle caller may wait for.
func (m *Module) scheduleDiscards(idle bool) (running *discardBatch, more bool, err error) {
	d := &m.discards
	switch wanted := d.device != nil && m.space.Stale() >= min(minBacklog, m.disk.size()/64); {
	case idle && (wanted || d.batch != nil):
		return m.discardStep()
	case wanted:
		return nil, false, m.discardInBackground()
	}
	return nil, false, nil
}

// discardInBackground starts the next batch of a round, and never waits for one.
func (m *Module) discardInBackground() error {
	d := &m.discards
	if d.batch != nil && !d.batch.ended() {
		return nil
	}
	if time.Since(d.lastRound) >= busyInterval {
		clock := m.space.Totals().Clock
		d.round, d.lastRound, d.lastClock = m.beyondReach(clock-d.lastClock), time.Now(), clock
	}
	found, err := m.startDiscards(backgroundBatch, d.round...)
	if !found {
		d.round = nil
	}
	return err
}

// beyondReach returns the parts of the device that the cursor will not come to
// while some more blocks are written. Discarding the rest would slow those writes.
func (m *Module) beyondReach(blocks file.Block) []space.Run {
	all := m.space.All()
	share := min(1, float64(blocks)/float64(max(1, m.space.Available())))
	reach := m.cursor + space.Addr(share*float64(all.End))
	return []space.Run{{Start: min(reach, all.End), End: all.End}, {Start: max(0, reach-all.End), End: m.cursor}}
}

// discardNow is discardStep for a caller without the lock, and waits for the batch. It does
// nothing if the module cannot write.
func (m *Module) discardNow(everything bool) (more bool, err error) {
	running, more, err := m.lockedDiscardStep(everything)
	if running != nil {
		<-running.done // without the lock, so that writes go on
	}
	return more, err
}

func (m *Module) lockedDiscardStep(everything bool) (running *discardBatch, more bool, err error) {
	m.writer.Lock()
	defer m.writer.Unlock()
	if m.failure != nil || m.discards.device == nil {
		return nil, false, nil
	}
	if everything {
		m.space.MarkStale(m.space.All())
	}
	running, more, err = m.discardStep()
	m.failure = broken(err)
	return running, more, m.failure
}

// Close discards what has been released, and then discards no more. What it has
// no time for is left to a scrub.
func (m *Module) Close() error {
	for start, more := time.Now(), true; more && time.Since(start) < closeTime; {
		var running *discardBatch
		running, more, _ = m.lockedDiscardStep(false) // nothing is lost if the space map cannot be read
		running.linger()
	}
	m.writer.Lock()
	defer m.writer.Unlock()
	if b := m.discards.batch; b != nil {
		b.stop.Store(true)
	}
	m.awaitDiscards()
	m.discards.device = nil
	return nil
}
