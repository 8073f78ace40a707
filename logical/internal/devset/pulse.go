package devset

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/internal/lib/watchdog"
	"loris/logical/internal/chunk"
	"loris/logical/internal/speed"
)

const (
	// stalledAfter is the wait for one request from which reads go around a device.
	stalledAfter = time.Second
	// slowStrikes is how many trials in a row a device must fail to be called slow. A disk
	// that was asleep fails at most one.
	slowStrikes = 3
	// The pauses between the trials of a device that seems well, and of one that is slow.
	shortPause, longPause = time.Second, 15 * time.Second
	// trialBlocks is the length of the read that tests the rate of transfer.
	trialBlocks = 64
)

// pulse is how a device has been answering since its member was opened. Only a local
// device has a watchdog. Any other is never taken for sick, as it keeps its own deadlines.
type pulse struct {
	dog     *watchdog.Watchdog
	average speed.Average
	curve   speed.Curve

	nextReview, reviewPause atomic.Int64 // the clock at which its speeds may be tested, and the last pause

	answered atomic.Int64 // the clock at the end of the last read
	overdue  atomic.Int32 // reads that were given up, and are still under way
	suspect  atomic.Bool  // a read was overdue or a trial slow, and no trial has cleared it
	strikes  atomic.Int32 // slow trials in a row

	trials, warnings, verdicts pacer
	needed                     atomic.Bool // the last verdict was to wait for it
	opened                     time.Time
}

func (p *pulse) clock() time.Duration { return time.Since(p.opened) }

// depth returns the number of requests that the device has, if that is known.
func (p *pulse) depth() int {
	if p.dog == nil {
		return 0
	}
	return p.dog.Depth()
}

// pacer lets one goroutine at a time do something, with pauses between.
type pacer struct{ next atomic.Int64 }

const never = 1<<63 - 1

// take reports whether it is the caller's turn. If so, rest must follow.
func (p *pacer) take(now time.Duration) bool {
	next := p.next.Load()
	return next <= int64(now) && p.next.CompareAndSwap(next, never)
}

func (p *pacer) rest(until time.Duration) { p.next.Store(int64(until)) }

// Stalled returns how long the device has left a request unanswered, if that is late.
func (d *DeviceView) Stalled() time.Duration {
	if dog := d.pulse().dog; dog != nil {
		return dog.Stalled()
	}
	return 0
}

// Idle returns the time since the device's last request. That is known only of a local device that is there.
func (d *DeviceView) Idle() (_ time.Duration, known bool) {
	if dog := d.pulse().dog; dog != nil && d.Member != nil {
		return dog.Idle(), true
	}
	return 0, false
}

// Slow reports whether the device has shown, again and again, that it is far slower than it was.
func (d *DeviceView) Slow() bool { return d.pulse().strikes.Load() >= slowStrikes }

// Measured returns the device's speed as it has shown it lately.
func (d *DeviceView) Measured() speed.Model { return d.pulse().average.Model(speed.Stated(d.Speeds)) }

// sick reports whether the device should be read only for what no other has.
func (d *DeviceView) sick() bool {
	p := d.pulse()
	return p.dog != nil && (p.suspect.Load() || p.overdue.Load() > 0 || p.dog.Stalled() >= stalledAfter || p.dog.Abandoned() != nil)
}

// expected returns how long a read should take. Measurements are noisy, so they overrule
// the stated speeds only when they are much worse. Then the device is lagging.
func (d *DeviceView) expected(r speed.Request) (_ time.Duration, lagging bool) {
	stated, measured := speed.Stated(d.Speeds).Time(r), d.Measured().Time(r)
	if d.pulse().dog != nil && measured > 3*stated+2*time.Millisecond {
		return measured, true
	}
	return stated, false
}

// sick returns the sick devices of a set. It has those tried again that are due for it.
func (v *View) sick(among chunk.Devices) (set chunk.Devices) {
	for n := range (among & v.Readable).All() {
		if d := v.devices[n]; d.sick() {
			set |= n.Set()
			d.retry()
		}
	}
	return set
}

// retry tests a device that reads avoid, so that it can recover. That costs no program any
// time, and as only a read calls for it, an idle pool stays idle.
func (d *DeviceView) retry() {
	p := d.pulse()
	if p.dog.Stalled() >= stalledAfter || p.dog.Abandoned() != nil || d.Member == nil || !p.trials.take(p.clock()) {
		return
	}
	go func() {
		for slow := true; slow; {
			slow = d.trial(p) && p.strikes.Load() < slowStrikes
		}
		pause := shortPause
		if p.suspect.Load() {
			pause = longPause
		}
		p.trials.rest(p.clock() + pause)
	}()
}

// trial times reads of the intent log's area, which every member has, and reports whether
// the device was slow.
func (d *DeviceView) trial(p *pulse) (slow bool) {
	stated, size := speed.Stated(d.Speeds), d.Member.LogSize()
	at := rand.N(max(1, size-trialBlocks))
	for i, n := range []file.Block{1, min(trialBlocks, size-1)} {
		r, ahead, start := speed.Request{Bytes: n.Bytes(), Seeks: i == 0}, p.dog.Depth(), time.Now()
		err := d.Member.ReadLog(at+file.Block(i), file.Split(make([]byte, r.Bytes)))
		took := time.Since(start) / time.Duration(1+ahead)
		if err == nil {
			p.average.Restart(stated, r, took)
		}
		if took > 4*stated.Time(r)+150*time.Millisecond {
			p.suspect.Store(true)
			p.strikes.Add(1)
			return true
		}
	}
	p.suspect.Store(false)
	p.strikes.Store(0)
	return false
}
