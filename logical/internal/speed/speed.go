// Package speed estimates how long a device takes over a read, from what it has shown lately.
package speed

import (
	"math"
	"sync/atomic"
	"time"

	"loris/physical"
)

const (
	// weight is that of the newest sample in an average.
	weight = 0.25
	// longRequest is the size from which a request's time tells of the rate of transfer.
	longRequest = 256 << 10
	longest     = time.Hour
)

// Request is what a read's time depends on.
type Request struct {
	Bytes int64
	Seeks bool // it does not follow the last one
}

// Model gives the time of a request.
type Model struct {
	Access  float64 // seconds before the first byte of a request that seeks
	PerByte float64 // seconds
}

// Stated returns the model of speeds that were probed or stated.
func Stated(s physical.Speeds) Model { return Model{1 / s.RandomRead, 1 / s.SequentialRead} }

// Time returns how long a request takes on an idle device.
func (m Model) Time(r Request) time.Duration {
	seconds := float64(r.Bytes) * m.PerByte
	if r.Seeks {
		seconds += m.Access
	}
	return time.Duration(min(seconds, longest.Seconds()) * float64(time.Second))
}

// Average is the exponential average of a device's reads. The zero Average has seen none.
// It is safe for concurrent use, though of two samples at the same moment one may be lost.
type Average struct{ access, perByte figure }

// Model returns what the device has shown, and the seed's figures where it has shown nothing.
func (a *Average) Model(seed Model) Model {
	return Model{a.access.or(seed.Access), a.perByte.or(seed.PerByte)}
}

// Observe takes in the time of a request.
func (a *Average) Observe(seed Model, r Request, took time.Duration) { a.mix(seed, r, took, weight) }

// Restart is Observe for a request that was made as a test. It outweighs all that came before.
func (a *Average) Restart(seed Model, r Request, took time.Duration) { a.mix(seed, r, took, 1) }

func (a *Average) mix(seed Model, r Request, took time.Duration, share float64) {
	m, seconds := a.Model(seed), took.Seconds()
	// The other figure may be out of date, so it explains at most half of the time.
	beyond := func(explained float64) float64 { return max(seconds-explained, seconds/2) }
	switch {
	case r.Bytes >= longRequest && r.Seeks:
		a.perByte.mix(m.PerByte, beyond(m.Access)/float64(r.Bytes), share)
	case r.Bytes >= longRequest:
		a.perByte.mix(m.PerByte, seconds/float64(r.Bytes), share)
	case r.Seeks:
		a.access.mix(m.Access, beyond(float64(r.Bytes)*m.PerByte), share)
	}
}

// figure is a number above zero, or none.
type figure struct{ bits atomic.Uint64 }

func (f *figure) or(otherwise float64) float64 {
	if bits := f.bits.Load(); bits != 0 {
		return math.Float64frombits(bits)
	}
	return otherwise
}

func (f *figure) mix(old, sample, share float64) {
	f.bits.Store(math.Float64bits(old + share*(sample-old)))
}
