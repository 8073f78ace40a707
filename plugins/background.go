package plugins

import (
	"context"
	"maps"
	"slices"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/plan"
)

const (
	// lookEvery is how often the pool's counters are read, which costs no I/O.
	lookEvery = time.Second
	// passSurvey is how many files a pass looks at for pins that are not met.
	passSurvey = 2048
	// youngFor is longer than a session lasts.
	youngFor = 10 * time.Minute
	// After a pass that moved nothing comes a pause, some times as long as the pass:
	// a short one if its search has yet to end, and otherwise a long one.
	searchPause, vainPause = 4, 30
)

// watch is what decides when a background pass is due.
type watch struct {
	requests  uint64
	free      []int64   // of each device, in MiB
	due       time.Time // zero if nothing has happened since the last pass
	notBefore time.Time
	stuck     bool   // the last pass could not restore headroom, though the slow tier has room
	told      string // why the mover rests, as last logged
	sweep     *plan.Sweep

	// Files from the older number on were made in the last youngFor, or twice that.
	older, newer file.Number
	numbered     time.Time
}

func (e *Engine) beginWatch() {
	w := &e.watch
	w.requests, w.free = e.pool.Requests(), freeOf(e.pool.Devices())
	e.noteAge(e.options.Now())
	w.older = w.newer
}

// noteAge draws a file number now and then, as numbers rise with time.
func (e *Engine) noteAge(now time.Time) {
	w := &e.watch
	if w.newer != 0 && now.Sub(w.numbered) < youngFor {
		return
	}
	if id, err := e.pool.NewID(logical.MainVolume); err == nil {
		w.older, w.newer, w.numbered = w.newer, id.Number, now
	}
}

func freeOf(devices []logical.Device) (free []int64) {
	for _, d := range devices {
		free = append(free, d.Free>>20)
	}
	return free
}

func (e *Engine) watchLoop() {
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for {
		select {
		case <-e.life.Done():
			return
		case <-ticker.C:
			e.look()
		}
	}
}

// look makes a pass if one is due: an interval after any activity, or at once if
// a fast device has run short of headroom.
func (e *Engine) look() {
	w, now, devices := &e.watch, e.options.Now(), e.pool.Devices()
	config, policy := e.current()
	if e.active(devices) {
		if due := now.Add(config.Interval); w.due.IsZero() || due.Before(w.due) {
			w.due = due
		}
		e.noteAge(now)
	}
	short, full := plan.Pressure(devices, config.Headroom)
	urgent := short && full == "" && !w.stuck
	if policy.migrator == nil || now.Before(w.notBefore) || !urgent && (w.due.IsZero() || now.Before(w.due)) {
		return
	}
	if e.hindrance() != "" {
		w.notBefore = now.Add(config.Interval)
		return
	}
	ctx, cancel := context.WithCancel(e.life)
	defer cancel()
	if e.beginPass(cancel) {
		defer e.mover.Release(1)
		e.backgroundPass(ctx, cancel)
	}
}

// active reports whether anything has happened since it was last called.
func (e *Engine) active(devices []logical.Device) bool {
	w, requests, free := &e.watch, e.pool.Requests(), freeOf(devices)
	e.mu.Lock()
	defer e.mu.Unlock()
	active := e.stirred || requests != w.requests || !slices.Equal(free, w.free)
	e.stirred, w.requests, w.free = false, requests, free
	return active
}

// beginPass takes the mover's lock, unless a user's command wants it.
func (e *Engine) beginPass(interrupt context.CancelFunc) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.interrupt = interrupt
	return e.commands == 0 && e.mover.TryAcquire(1)
}

func (e *Engine) takeTouched() []file.ID {
	e.mu.Lock()
	defer e.mu.Unlock()
	ids := slices.SortedFunc(maps.Keys(e.touched), file.ID.Compare)
	e.touched = map[file.ID]struct{}{}
	return ids
}

func (e *Engine) backgroundPass(ctx context.Context, cancel context.CancelFunc) {
	defer e.history.Save()
	e.learn()
	w, ids := &e.watch, e.takeTouched()
	scene, policy := e.scene()
	if scene.Young = w.older; policy.migrator == nil {
		return
	}
	if w.sweep == nil {
		w.sweep = plan.NewSweep(e.history.Mark(history.SweepMark))
	}
	round := scene.Round(ctx, w.sweep, nil)
	round.Consider(ids)
	e.history.SetMark(history.SurveyMark, round.Survey(e.history.Mark(history.SurveyMark), passSurvey))
	next, err := round.Plan()
	e.history.SetMark(history.SweepMark, w.sweep.At())
	p := &pass{Engine: e, migrator: policy.migrator, target: wary{e.pool, e, cancel}, failure: err}
	if err == nil {
		p.carryOut(ctx, next)
	}
	if ctx.Err() != nil {
		// The plan has used up files from the sweep that it did not move.
		w.sweep = nil
		e.touch(ids)
		return
	}
	if next.Last != nil {
		next.Waiting = ids // some never got their turn
	}
	e.touch(next.Waiting)
	e.schedule(p, next, scene.Now)
}

// schedule tells of a pass, and decides when another may follow.
func (e *Engine) schedule(p *pass, done plan.Plan, began time.Time) {
	w, now, moved := &e.watch, e.options.Now(), p.report.Count > 0
	if moved {
		e.log.Info("tiering has moved data", "moves", p.report.Count, "bytes", p.report.Bytes)
	}
	if p.failure != nil {
		e.log.Warn("tiering could not move some data", "cause", p.failure)
	}
	if done.Resting != "" && done.Resting != w.told {
		e.log.Warn("the mover rests", "why", done.Resting)
	}
	w.told = done.Resting
	config, _ := e.current()
	devices := e.pool.Devices()
	short, full := plan.Pressure(devices, config.Headroom)
	// A search for files to evict goes on only while it leads somewhere.
	goOn := done.More && p.failure == nil && (moved || !done.Spent && done.Last == nil)
	w.due, w.free, w.stuck = time.Time{}, freeOf(devices), short && full == "" && !moved && !goOn
	switch {
	case goOn && moved:
		w.due = now
	case goOn:
		w.due, w.notBefore = now, now.Add(searchPause*now.Sub(began))
	case !moved:
		w.notBefore = now.Add(min(vainPause*now.Sub(began), youngFor))
	}
}

// wary is a pool that ends a background pass once it is no longer fit for one.
type wary struct {
	*logical.Pool
	engine *Engine
	cancel context.CancelFunc
}

func (w wary) Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error {
	if w.engine.hindrance() != "" {
		w.cancel()
	}
	return w.Pool.Move(ctx, moves, progress)
}
