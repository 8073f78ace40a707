package devset

import (
	"errors"
	"time"

	"loris/file"
	"loris/logical/internal/speed"
	"loris/physical"
)

// ErrLate says that a read was given up, because another device should answer sooner.
var ErrLate = errors.New("the device is late")

const (
	// leastPatience is how long a read is waited for, beyond a multiple of its expected time.
	leastPatience = 300 * time.Millisecond
	// inStride is how recently an SSD must have answered to be read without a hedge.
	inStride = 10 * time.Millisecond
)

// Try is [DeviceView.Fetch] for blocks that can also be had elsewhere. It retries nothing,
// and fails with [ErrLate] alone if the device takes too long. If that read then turns out to
// have bad blocks, they are passed to afterwards, which may be nil.
func (r *Reader) Try(d *DeviceView, id file.ID, first file.Block, blocks [][]byte, afterwards func(bad []int, cause error)) (bad []int, cause error) {
	p := d.pulse()
	// A read can be left behind only if it has a goroutine and memory of its own. That would
	// slow down a busy SSD, whose next reads learn of a hang from this one.
	if p.dog == nil || d.Class == physical.SSD && p.clock()-time.Duration(p.answered.Load()) < inStride {
		return d.fetch(id, first, blocks, true)
	}
	arena, own := r.config.Codec.NewArena(), make([][]byte, len(blocks))
	for i := range blocks {
		if blocks[i] != nil {
			own[i] = arena.Block()
		}
	}
	type outcome struct {
		bad   []int
		cause error
	}
	timer, done := time.NewTimer(d.patience(d.request(id, file.BlocksFor(filled(blocks))))), make(chan outcome, 1)
	defer timer.Stop()
	go func() {
		bad, cause := d.fetch(id, first, own, true)
		done <- outcome{bad, cause}
	}()
	select {
	case o := <-done:
		for i := range blocks {
			copy(blocks[i], own[i])
		}
		arena.Release()
		return o.bad, o.cause
	case <-timer.C:
	}
	p.overdue.Add(1)
	p.suspect.Store(true)
	go func() {
		o := <-done
		arena.Release()
		p.overdue.Add(-1)
		d.retry()
		if len(o.bad) > 0 && afterwards != nil {
			afterwards(o.bad, o.cause)
		}
	}()
	return nil, ErrLate
}

// patience returns how long a read may take before another device is asked.
func (d *DeviceView) patience(r speed.Request) time.Duration {
	return leastPatience + 4*(time.Duration(d.health.backlog.Load())+speed.Stated(d.Speeds).Time(r))
}
