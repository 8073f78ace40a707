package maint

import (
	"bytes"
	"context"
	"sync"
	"time"

	"loris/file"
)

// speedSpan is about how far back a job's speed is measured.
const speedSpan = 10 * time.Second

// hold is what a user has done to a job.
type hold uint8

// The values are stored on disk.
const (
	free hold = iota
	paused
	cancelled
)

// gauge is what everyone can see of one kind of job, and what users have asked of it. It
// is safe for concurrent use, and never waits for I/O.
type gauge struct {
	name Name

	mu          sync.Mutex
	kept        kept
	stored      string // kept, as the index has it
	askedAtHold uint64
	active      bool // a job has found work, and is at it
	left        file.Block
	stalled     error
	marks       [2]mark // the older first
	interrupted bool
	cancelStep  context.CancelFunc // while a step runs

	telling  sync.Mutex // held while watchers are told; before mu
	watchers map[*watcher]bool
}

// mark is how much was done at some time.
type mark struct {
	at   time.Time
	done file.Block
}

// watcher is told of each advance, by one goroutine at a time.
type watcher func(more, done, total file.Block)

// expect says that the job has found work, and about how much is left. Zero is unknown.
func (g *gauge) expect(left file.Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.activate()
	g.left = left
}

// restart says how much is done, for a job that counts some of its work again.
func (g *gauge) restart(done file.Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.kept.done, g.active = done, false
}

func (g *gauge) activate() {
	if !g.active {
		now := mark{time.Now(), g.kept.done}
		g.active, g.marks = true, [2]mark{now, now}
	}
}

// advance counts blocks as done.
func (g *gauge) advance(more file.Block) {
	g.telling.Lock()
	defer g.telling.Unlock()
	done, total := g.count(more)
	for tell := range g.watchers {
		(*tell)(more, done, total)
	}
}

func (g *gauge) count(more file.Block) (done, total file.Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.activate()
	g.kept.done += more
	g.left = max(0, g.left-more)
	if now := time.Now(); now.Sub(g.marks[1].at) >= speedSpan {
		g.marks = [2]mark{g.marks[1], {now, g.kept.done}}
	}
	return g.kept.done, g.kept.done + g.left
}

// watch has a watcher told until stop returns.
func (g *gauge) watch(tell watcher) (stop func()) {
	g.telling.Lock()
	defer g.telling.Unlock()
	if g.watchers == nil {
		g.watchers = map[*watcher]bool{}
	}
	g.watchers[&tell] = true
	return func() {
		g.telling.Lock()
		defer g.telling.Unlock()
		delete(g.watchers, &tell)
	}
}

// beginStep returns the context of a step, which an interruption ends.
func (g *gauge) beginStep(ctx context.Context) (_ context.Context, end func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ctx, g.cancelStep = context.WithCancel(ctx)
	if g.interrupted {
		g.cancelStep()
	}
	return ctx, g.cancelStep
}

// change edits what is kept, and has the job that has begun dropped.
func (g *gauge) change(edit func(*kept)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	edit(&g.kept)
	g.interrupted, g.active = true, false
	if g.cancelStep != nil {
		g.cancelStep()
	}
}

func (g *gauge) takeInterruption() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	was := g.interrupted
	g.interrupted = false
	return was
}

// rest says that the job has been dropped before its end.
func (g *gauge) rest() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.active = false
}

// end says that the job has ended, and why it left something undone.
func (g *gauge) end(stalled error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.active, g.left, g.kept.done, g.stalled = false, 0, 0, stalled
}

func (g *gauge) stall() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.stalled
}

func (g *gauge) current() kept {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.kept
}

// moveCursor replaces a job's cursor, unless a user has dropped or replaced it meanwhile.
// Nil says that the work is done.
func (g *gauge) moveCursor(from, to []byte) (moved bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	moved = bytes.Equal(g.kept.cursor, from)
	if moved {
		g.kept.cursor = to
	}
	return moved
}

// lift takes away some hold, if the job is under it.
func (g *gauge) lift(h hold) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.kept.hold == h {
		g.kept.hold = free
	}
}

// noteAsked remembers the count of [kind.asked], for a job that is cancelled.
func (g *gauge) noteAsked(asked uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.askedAtHold = asked
}

// isHeld reports whether a user keeps the job from running. It lifts a cancellation
// once the work has been asked for anew.
func (g *gauge) isHeld(asked func() uint64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.kept.hold == cancelled && (asked == nil || asked() != g.askedAtHold) {
		g.kept.hold = free
	}
	return g.kept.hold != free
}

// describe returns the job as users see it, and whether there is any.
func (g *gauge) describe(backlog file.Block, waiting bool) (j Job, listed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	j = Job{Name: g.name, State: Waiting, Done: g.kept.done, Left: g.left}
	if backlog > 0 && (!g.active || g.left == 0) {
		j.Left = backlog
	}
	switch {
	case g.kept.hold == cancelled:
		return j, false
	case g.kept.hold == paused:
		j.State = Paused
	case g.active:
		j.State = Running
		j.Speed = float64((g.kept.done - g.marks[0].done).Bytes()) / max(time.Since(g.marks[0].at), time.Millisecond).Seconds()
	case !waiting:
		return j, false
	case g.stalled != nil:
		j.State, j.Stalled = Stalled, g.stalled
	}
	return j, true
}
