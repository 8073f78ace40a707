package meter

import (
	"math/bits"
	"sync/atomic"
	"time"
)

const (
	// Buckets is the number of bounds. They double, from 16 µs to about 17 s.
	Buckets    = 21
	firstBound = 16 * time.Microsecond
)

// Bound returns the longest time that a bucket holds.
func Bound(bucket int) time.Duration { return firstBound << bucket }

// Meter measures one kind of request. Its zero value is ready for use.
type Meter struct {
	counts      [Buckets + 1]atomic.Uint64
	time, bytes atomic.Int64
}

// Since counts a request that began at some time, and has just ended.
func (m *Meter) Since(began time.Time, bytes int64) { m.Add(time.Since(began), bytes) }

// Add counts a request.
func (m *Meter) Add(took time.Duration, bytes int64) {
	took = max(1, took)
	m.counts[min(Buckets, bits.Len64(uint64((took-1)/firstBound)))].Add(1)
	if m.time.Add(int64(took)); bytes != 0 {
		m.bytes.Add(bytes)
	}
}

// Reading is what a meter has counted.
type Reading struct {
	Count  uint64
	Within [Buckets]uint64 // the requests that took no longer than each [Bound]
	Time   time.Duration
	Bytes  int64
}

// Read may see a request that is being counted in some fields only, but Count
// always agrees with Within.
func (m *Meter) Read() Reading {
	r := Reading{Time: time.Duration(m.time.Load()), Bytes: m.bytes.Load()}
	for i := range r.Within {
		r.Count += m.counts[i].Load()
		r.Within[i] = r.Count
	}
	r.Count += m.counts[Buckets].Load()
	return r
}
