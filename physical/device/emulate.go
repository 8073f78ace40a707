package device

import (
	"errors"
	"math"
	"sync"
	"time"

	"loris/file"
	"loris/internal/lib/watchdog"
	"loris/physical"
)

// A SATA SSD at a queue depth of one, and a 7,200 rpm disk that does not
// reorder. Times are in seconds, and rates in bytes a second.
const (
	ssdLatency = 60e-6
	ssdRate    = 520e6

	hddRate       = 160e6
	hddHalfTurn   = 4.17e-3
	hddSettle     = 1e-3
	hddFullStroke = 7e-3
)

// maxLate bounds how much oversleeping later requests make up for. It covers a
// timer's granularity, and is too little to hide a seek.
const maxLate = 2 * time.Millisecond

// Emulate adds the delays of an SSD or an HDD to dev. Requests queue, and each
// takes the longer of its modelled and its real time. Any other class has no
// model, and adds nothing.
func Emulate(dev physical.Device, class physical.Class) physical.Device {
	if class != physical.SSD && class != physical.HDD {
		return dev
	}
	return &emulated{Device: dev, class: class, sleep: time.Sleep}
}

type emulated struct {
	physical.Device
	class physical.Class
	sleep func(time.Duration)

	mu      sync.Mutex
	head    file.Block
	written bool          // since the last flush
	idle    time.Time     // when the queue will be empty
	late    time.Duration // by how much the last request overran
}

func (e *emulated) Read(at file.Block, blocks [][]byte) error {
	defer e.await(e.enqueue(func() float64 { return e.transfer(at, file.Block(len(blocks))) }))
	return e.Device.Read(at, blocks)
}

func (e *emulated) Write(at file.Block, blocks [][]byte) error {
	defer e.await(e.enqueue(func() float64 {
		e.written = true
		return e.transfer(at, file.Block(len(blocks)))
	}))
	return e.Device.Write(at, blocks)
}

// Flush costs a disk half a turn, if anything has been written since the last.
func (e *emulated) Flush() error {
	if e.class == physical.HDD {
		defer e.await(e.enqueue(e.flush))
	}
	return e.Device.Flush()
}

func (e *emulated) flush() (seconds float64) {
	if e.written {
		seconds = hddHalfTurn
	}
	e.written = false
	return seconds
}

// Discard implements [physical.Discarder]. The models charge nothing for it.
func (e *emulated) Discard(span file.Span) error {
	if d, ok := e.Device.(physical.Discarder); ok {
		return d.Discard(span)
	}
	return errors.ErrUnsupported
}

// Watchdog implements [watchdog.Holder].
func (e *emulated) Watchdog() *watchdog.Watchdog { return watchdog.Of(e.Device) }

// enqueue returns the time at which a request ends. It dates the request back
// by the last one's overrun, so that delays far shorter than a sleep are right
// on average. It calls seconds under the lock.
func (e *emulated) enqueue(seconds func() float64) time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	if arrival := time.Now().Add(-e.late); arrival.After(e.idle) {
		e.idle = arrival
	}
	e.idle = e.idle.Add(time.Duration(seconds() * float64(time.Second)))
	e.late = 0
	return e.idle
}

func (e *emulated) await(end time.Time) {
	if wait := time.Until(end); wait > 0 {
		e.sleep(wait)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.late = min(time.Since(end), maxLate)
}

// transfer moves the head, and returns the time that a request takes once its turn has come.
func (e *emulated) transfer(at, n file.Block) float64 {
	length := float64(n.Bytes())
	if e.class == physical.SSD {
		return ssdLatency + length/ssdRate
	}
	gap := at - e.head
	e.head = at + n
	stroke := min(1, math.Abs(float64(gap))/float64(max(1, e.Size())))
	reach := hddSettle + hddFullStroke*math.Sqrt(stroke) + hddHalfTurn
	if gap >= 0 {
		// A block that is a little way ahead comes under the head by itself.
		reach = min(reach, float64(gap.Bytes())/hddRate)
	}
	return reach + length/hddRate
}
