package speed

import (
	"math"
	"sync/atomic"
	"time"

	"loris/file"
)

// Far is the distance to another file.
const Far file.Block = math.MaxInt64

const (
	// shortRequest is the size up to which a request's time tells of the latency.
	shortRequest = 64 << 10
	// A point of a curve is steady, and counts only once it has had a number of samples.
	curveWeight, leastSamples = 1.0 / 16, 24

	// A device has changed if it takes changeFactor times as long as before, and changeMargin more.
	changeFactor = 3
	changeMargin = time.Millisecond
)

// The points of a curve.
const (
	sameTrack = iota // a seek of under 1 MiB
	nearSeek         // under 32 MiB
	longSeek         // under 1 GiB
	farSeek
	streaming // long reads, for each longRequest
	points
)

func pointAt(distance file.Block) int {
	for point, limit := range [...]int64{sameTrack: 1 << 20, nearSeek: 32 << 20, longSeek: 1 << 30} {
		if distance < file.BlocksFor(limit) {
			return point
		}
	}
	return farSeek
}

// Curve holds the exponential averages of a device's response times, by seek distance. They
// average logarithms, so that a few reads which waited long do not count for much. The zero
// Curve has seen none. It is safe for concurrent use, as an [Average] is.
type Curve struct {
	points [points]struct {
		logNanos figure
		samples  atomic.Int32
	}
}

// Observe takes in a read that began at some distance from the end of the last.
func (c *Curve) Observe(bytes int64, distance file.Block, took time.Duration) {
	point, nanos := pointAt(distance), float64(max(took, time.Microsecond))
	switch {
	case bytes >= longRequest:
		point, nanos = streaming, nanos*longRequest/float64(bytes)
	case bytes > shortRequest || distance == 0:
		return
	}
	p := &c.points[point]
	n := p.samples.Load()
	if n < leastSamples {
		n = p.samples.Add(1)
	}
	p.logNanos.mix(p.logNanos.or(0), math.Log(nanos), max(curveWeight, 1/float64(n)))
}

// Departs reports whether the device has been far slower or far quicker than a model. That
// a disk is quick over a short distance is no news.
func (c *Curve) Departs(m Model) (slower, quicker bool) {
	for point := range c.points {
		p := &c.points[point]
		if p.samples.Load() < leastSamples {
			continue
		}
		seen := time.Duration(math.Exp(p.logNanos.or(0)))
		least, most := m.Time(Request{Seeks: true}), m.Time(Request{Bytes: shortRequest, Seeks: true})
		switch point {
		case sameTrack:
			least = 0
		case streaming:
			least, most = m.Time(Request{Bytes: longRequest}), m.Time(typical())
		}
		slower, quicker = slower || farAbove(seen, most), quicker || farAbove(least, seen)
	}
	return slower, quicker
}

// Reset forgets all samples.
func (c *Curve) Reset() {
	for point := range c.points {
		c.points[point].samples.Store(0)
	}
}

func farAbove(a, b time.Duration) bool { return a > changeFactor*b+changeMargin }

// FarSlower reports whether m is slower than another model by more than noise can explain.
func (m Model) FarSlower(other Model) bool {
	seek := Request{Seeks: true}
	return farAbove(m.Time(seek), other.Time(seek)) || farAbove(m.Time(typical()), other.Time(typical()))
}
