package mover

import (
	"context"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/notify"
)

const (
	mib file.Block = 1 << 20 / file.BlockSize

	idleStep = 16 * mib
	busyStep = 2 * mib

	// A request that meets a step on a disk takes several times as long. So gentle work
	// lets so many pass between its steps that under one in a hundred does.
	gentleStep     = 4 * mib
	gentleRequests = 256
	// It waits no longer than longestRest for them, nor once none has come for a lull.
	longestRest, lull = 2 * time.Second, 50 * time.Millisecond
)

// Pace says how far work yields to programs.
type Pace uint8

const (
	// Normal work takes small steps while programs use the pool, and rests after each
	// for as long as it took.
	Normal Pace = iota
	// Urgent work does not yield.
	Urgent
	// Gentle work also waits for many requests to go by between its steps.
	Gentle
	// Patient work is gentle while programs use the pool, and otherwise does not yield.
	Patient
)

// Traffic counts programs' requests. It is safe for concurrent use.
type Traffic struct{ requests atomic.Uint64 }

// Count counts one request.
func (t *Traffic) Count() { t.requests.Add(1) }

// Requests returns the number of requests so far.
func (t *Traffic) Requests() uint64 { return t.requests.Load() }

// Throttle paces one piece of background work.
type Throttle struct {
	traffic *Traffic
	pace    Pace
	seen    uint64 // requests
	limit   file.Block
}

// Throttle returns a throttle for work that begins now.
func (t *Traffic) Throttle(pace Pace) *Throttle {
	return &Throttle{traffic: t, pace: pace, seen: t.Requests()}
}

// SetPace changes the pace, from the next step on.
func (t *Throttle) SetPace(pace Pace) { t.pace = pace }

// busy reports whether there has been a request since the last call.
func (t *Throttle) busy() bool {
	before := t.seen
	t.seen = t.traffic.Requests()
	return t.seen != before
}

// NextStep returns how many blocks the next step may take, perhaps after a wait.
func (t *Throttle) NextStep(ctx context.Context) file.Block {
	busy := t.pace != Gentle && t.busy()
	switch {
	case t.pace == Gentle, t.pace == Patient && busy:
		if t.limit > 0 {
			t.letPass(ctx)
		}
		t.limit = gentleStep
	case t.pace == Normal && busy:
		t.limit = busyStep
	default:
		t.limit = idleStep
	}
	return t.limit
}

func (t *Throttle) letPass(ctx context.Context) {
	enough, end := t.traffic.Requests()+gentleRequests, time.Now().Add(longestRest)
	for ctx.Err() == nil {
		notify.Sleep(ctx, lull)
		busy := t.busy()
		if !busy || t.seen >= enough || time.Now().After(end) {
			return
		}
	}
}

// Undisturbed reports whether the present step has the pool to itself so far. It may be
// called concurrently.
func (t *Throttle) Undisturbed() bool { return !t.Yielding() && t.traffic.Requests() == t.seen }

// Yielding reports whether the present step makes way for programs.
func (t *Throttle) Yielding() bool { return t.limit < idleStep }

// Rest follows a step that began at some time. If the step yields, Rest leaves the
// devices to programs for as long as the step had them.
func (t *Throttle) Rest(ctx context.Context, start time.Time) {
	if t.Yielding() {
		notify.Sleep(ctx, time.Since(start))
	}
}
