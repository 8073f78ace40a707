// Package tap lets other processes follow the reads and writes of a pool.
//
// A [Tap] keeps the latest requests in a ring, but only while someone keeps asking for
// them. It never waits for a follower: one that falls behind loses requests, and is told.
//
// # Locking
//
// A Tap has one lock, under which nothing else is taken.
package tap

import (
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
)

const (
	// ringSize is how many requests a follower may fall behind. They take 7 MiB.
	ringSize = 1 << 17
	// batchSize bounds the copying that is done under the lock.
	batchSize = 1 << 13
	// patience is how long the ring is kept for followers that have stopped asking.
	patience = time.Minute
)

// Request is a read or a write of some blocks of a file.
type Request struct {
	File     file.ID
	Blocks   file.Span
	FileSize int64 // after the request
	Write    bool
	At       int64 // nanoseconds since 1970, by a clock that is never set back within a recording
}

// Cursor is a follower's place. The zero Cursor begins with the next request.
type Cursor struct {
	Recording int64 // when it began, in nanoseconds since 1970
	Next      int64
}

// Batch is the answer to a follower.
type Batch struct {
	Requests []Request
	Cursor   Cursor // from which to go on
	More     bool   // further requests are waiting
	Lost     int64  // requests before these that the follower came too late for
	// Gap says that nothing was recorded for a time, so an unknown number is lost.
	Gap bool
}

// Tap is safe for concurrent use. The zero Tap is ready, and records nothing.
type Tap struct {
	on atomic.Bool

	mu           sync.Mutex
	ring         []Request // nil unless on
	next         int64     // the number of requests in this recording
	began, asked time.Time
}

// Note records a request, if anyone is following. It sets the request's time.
func (t *Tap) Note(r Request) {
	if !t.on.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if now.Sub(t.asked) > patience {
		t.on.Store(false)
		t.ring = nil
		return
	}
	r.At = t.began.UnixNano() + int64(now.Sub(t.began))
	t.ring[t.next%ringSize] = r
	t.next++
}

// Follow returns the requests from a cursor on, and starts a recording if none is running.
func (t *Tap) Follow(from Cursor) Batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.asked = time.Now()
	if t.ring == nil {
		t.ring, t.next, t.began = make([]Request, ringSize), 0, t.asked
		t.on.Store(true)
	}
	var b Batch
	recording := t.began.UnixNano()
	if from.Recording != recording {
		b.Gap, from.Next = from != Cursor{}, t.next
	}
	first := min(max(from.Next, t.next-ringSize, 0), t.next)
	end := min(first+batchSize, t.next)
	b.Requests = make([]Request, 0, end-first)
	for i := first; i < end; i++ {
		b.Requests = append(b.Requests, t.ring[i%ringSize])
	}
	b.Cursor, b.More, b.Lost = Cursor{recording, end}, end < t.next, max(0, first-from.Next)
	return b
}
