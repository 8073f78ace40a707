package maint

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/notify"
	"loris/logical/internal/record"
)

// merger undoes age. In rounds, it goes through the windows that streams have found slow,
// and those that are listed as split. It works only for as long as the pool is idle.
type merger struct {
	parts
	turn sync.Mutex // held by whoever has a round go on, before the step lock
	// idle is set meanwhile, and says whether the round may go on.
	idle atomic.Pointer[func() bool]
	// again says that a round has left something which other jobs or users may make possible.
	again atomic.Bool
	// passed follows each pass of the other jobs, and seen is the catalog as of the last.
	passed notify.Signal
	seen   *index.Catalog

	mu    sync.Mutex // held for one step, after the step lock
	round *round     // that is under way, if any
}

// round is one pass over the windows.
type round struct {
	folds    []index.Window // with landed writes, which come first
	streamed []index.Window // which come next
	listed   bool           // it goes on to the split windows
	surveys  bool           // it finds those among all range maps, not in their list
	next     index.Window
	looked   time.Duration // in steps that copied nothing
}

// peek returns the round's next window, if there is one.
func (r *round) peek(x *index.Index) (w index.Window, found bool, err error) {
	visit := func(next index.Window) error {
		w, found = next, true
		return index.Stop
	}
	switch {
	case len(r.folds) > 0:
		return r.folds[0], true, nil
	case len(r.streamed) > 0:
		return r.streamed[0], true, nil
	case r.listed && r.surveys:
		err = x.AllRanges(chunk.Region(r.next), func(id file.ID, first index.Range) error { return visit(index.WindowOf(id, first.Chunk)) })
	case r.listed:
		err = x.Splits(r.next, visit)
	}
	return w, found, err
}

// pass goes past the window that peek has returned.
func (r *round) pass(w index.Window) {
	switch {
	case len(r.folds) > 0:
		r.folds = r.folds[1:]
	case len(r.streamed) > 0:
		r.streamed = r.streamed[1:]
	default:
		r.next = w.Next()
	}
}

// Merge folds all landed writes, and makes a whole round of merging now.
func (s *Scheduler) Merge(ctx context.Context) error {
	if err := s.m.Begin(ctx); err != nil {
		return err
	}
	always := func() bool { return true }
	err := s.fold(ctx, func(index.Window) bool { return true }, func() error { return s.merge(ctx, false, always) })
	if err != nil {
		return err
	}
	if err := s.merge(ctx, true, always); err != nil {
		return err
	}
	return s.files.Flash.Settle(ctx)
}

// addFolds has the round fold the landed writes of some windows.
func (mg *merger) addFolds(windows []index.Window) {
	mg.mu.Lock()
	defer mg.mu.Unlock()
	mg.round = cmp.Or(mg.round, new(round))
	mg.round.folds = append(mg.round.folds, windows...)
}

// merge has a round go on for as long as idle says so. With listed set, the round takes
// in all split windows.
func (s *Scheduler) merge(ctx context.Context, listed bool, idle func() bool) error {
	mg := &s.merger
	mg.turn.Lock()
	defer mg.turn.Unlock()
	mg.begin(listed)
	mg.idle.Store(&idle)
	defer mg.idle.Store(nil)
	return s.queue.run(ctx, pass{first: merging, last: merging})
}

func (mg *merger) begin(listed bool) {
	mg.mu.Lock()
	defer mg.mu.Unlock()
	mg.round = cmp.Or(mg.round, new(round))
	r := mg.round
	if len(r.streamed) == 0 {
		r.streamed = mg.files.TakeStreamed()
	}
	if listed {
		unlisted, _ := mg.m.Index.IsSplit(index.Window{}) // damage keeps the round from going on
		r.listed, r.surveys, r.next = true, unlisted || !mg.hasList(), index.Window{}
		mg.again.Store(false)
	}
}

func (mg *merger) hasList() bool { return mg.m.Status().Features.Has(record.SplitList) }

// conclude forgets a round that has no windows left, and returns how long it has looked
// for work in vain.
func (mg *merger) conclude() (looked time.Duration, ended bool) {
	mg.mu.Lock()
	defer mg.mu.Unlock()
	r := cmp.Or(mg.round, new(round))
	if r.listed || len(r.streamed)+len(r.folds) > 0 {
		return 0, false
	}
	mg.round = nil
	return r.looked, true
}

// runMerges makes a round whenever there may be something to merge. Looking for it takes
// at most a small share of the time.
func (s *Scheduler) runMerges(ctx context.Context) {
	for listed := true; ctx.Err() == nil; {
		notify.Sleep(ctx, retryShare*s.mergeWhenIdle(ctx, listed))
		select {
		case <-s.m.Notifier.Mergeable:
			listed = true
		case <-s.m.Notifier.Streamed:
			listed = false
		case <-ctx.Done():
		}
	}
}

// mergeWhenIdle makes one round in the pool's idle spells, and returns what conclude does.
func (s *Scheduler) mergeWhenIdle(ctx context.Context, listed bool) time.Duration {
	for {
		requests := s.mover.Requests()
		notify.Sleep(ctx, idleAfter)
		idle := func() bool { return s.mover.Requests() == requests }
		if ctx.Err() != nil {
			return 0
		}
		if idle() && !s.m.Status().Guarded {
			select {
			case <-s.m.Notifier.Mergeable:
				listed = true
			default:
			}
			s.logFailure(ctx, s.merge(ctx, listed, idle))
			listed = false
			if looked, ended := s.merger.conclude(); ended {
				return looked
			}
		}
		if idle() { // so the job is paused, or the pool is not well
			s.merger.passed.Wait(ctx)
		}
	}
}

// afterPass follows each pass of the other jobs in the background.
func (mg *merger) afterPass() {
	now := mg.m.Index.Catalog()
	if mg.again.Load() || snapshotGone(mg.seen, now) {
		mg.m.Notifier.Mergeable.Send()
	}
	mg.seen = now
	mg.passed.Send()
}

// snapshotGone reports whether a snapshot of one catalog is missing from a later one.
func snapshotGone(before, now *index.Catalog) bool {
	if before == nil || before == now {
		return false
	}
	for _, snapshots := range before.Living {
		gone := func(s file.Snapshot) bool { return now.Snapshots[s.ID].ID == 0 || now.Snapshots[s.ID].Destroyed }
		if slices.ContainsFunc(snapshots, gone) {
			return true
		}
	}
	return false
}
