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
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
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
	// swapsAnInterval is how often a busy pool swaps a few units.
	swapsAnInterval = 15
	// swapBytes is the most that a swap moves, in both directions.
	swapBytes = 64 << 20
	// quietFor is how long a pool goes without requests before it counts as quiet,
	// unless the interval is shorter.
	quietFor = 10 * time.Second
)

// scope is how much a background pass looks at.
type scope uint8

const (
	nothing scope = iota
	// swap offers the units that have just been used against the least that are known.
	swap
	// routine also serves the files that were used or wait, and pins, and searches afresh.
	routine
	// everything also offers every unit in use.
	everything
)

// watch is what decides when a background pass is due.
type watch struct {
	requests         uint64
	free             []int64   // of each device, in MiB
	due              time.Time // zero if nothing has happened since the last pass
	notBefore        time.Time
	stirred, swapped time.Time // when there was last activity, and a pass
	unplaced         bool      // there has been activity since everything was placed
	stuck            bool      // the last pass could not restore headroom, though the slow tier has room
	told             string    // why the mover rests, as last logged
	sweep            *plan.Sweep

	// Files from the older number on were made in the last youngFor, or twice that.
	older, newer file.Number
	numbered     time.Time
}

func (e *Engine) beginWatch() {
	w := &e.watch
	w.requests, w.free = e.pool.Requests(), freeOf(e.pool.Devices())
	e.noteAge(e.options.Now())
	w.older, w.swapped = w.newer, e.options.Now()
}

// noteAge draws a file number now and then, as all volumes share one rising count.
func (e *Engine) noteAge(now time.Time) {
	w := &e.watch
	if w.newer != 0 && now.Sub(w.numbered) < youngFor {
		return
	}
	for _, volume := range e.volumes() {
		if id, err := e.pool.NewID(volume); err == nil {
			w.older, w.newer, w.numbered = w.newer, id.Number, now
			return
		}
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

// due returns the pass that is due: a swap soon after slow data has been used, more
// an interval after any activity, and at once if a fast device is short of headroom.
func (e *Engine) due(now time.Time, config settings.Settings) scope {
	w, devices := &e.watch, e.pool.Devices()
	if e.active(devices) {
		if due := now.Add(config.Interval); w.due.IsZero() || due.Before(w.due) {
			w.due = due
		}
		w.stirred, w.unplaced = now, true
		e.noteAge(now)
	}
	short, full := plan.Pressure(devices, config.Headroom)
	e.mu.Lock()
	defer e.mu.Unlock()
	allowed, _ := e.budget.Allows(config.Limits, now)
	switch timely := !w.due.IsZero() && !now.Before(w.due); {
	case now.Before(w.notBefore) || allowed <= 0:
	case timely && w.unplaced && (now.Sub(w.stirred) >= min(quietFor, config.Interval) || config.OffPeak.Contain(now)):
		return everything
	case timely || short && full == "" && !w.stuck:
		return routine
	case len(e.nominees) > 0 && now.Sub(w.swapped) >= config.Interval/swapsAnInterval && !e.policies[config.Policy].ByFile:
		return swap
	}
	return nothing
}

// look makes a pass if one is due.
func (e *Engine) look() {
	w, now := &e.watch, e.options.Now()
	config, policy := e.current()
	scope := e.due(now, config)
	if scope == nothing || policy.off() {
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
		e.backgroundPass(ctx, cancel, scope)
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

// takeKeys returns what awaits a pass, in order.
func (e *Engine) takeKeys(scope scope) []value.Key {
	e.mu.Lock()
	defer e.mu.Unlock()
	keys := e.nominees
	e.nominees = map[value.Key]struct{}{}
	if scope > swap {
		maps.Copy(keys, e.touched)
		e.touched = map[value.Key]struct{}{}
	}
	return slices.SortedFunc(maps.Keys(keys), value.Key.Compare)
}

func (e *Engine) backgroundPass(ctx context.Context, cancel context.CancelFunc, scope scope) {
	if scope > swap {
		defer e.history.Save()
		e.learn()
	} else {
		defer e.history.Rest()
	}
	w, keys := &e.watch, e.takeKeys(scope)
	scene, policy := e.scene()
	if policy.off() {
		return
	}
	next, err := e.plan(ctx, scene, scope, keys)
	planning := e.options.Now().Sub(scene.Now)
	// Restoring headroom cannot wait, as new data would spill.
	short, _ := plan.Pressure(e.pool.Devices(), scene.Settings.Headroom)
	gentle := !short && scene.Now.Sub(w.stirred) < min(quietFor, scene.Settings.Interval)
	p := &pass{Engine: e, migrator: policy.migrator, target: wary{e.pool, e, cancel, gentle}, began: scene.Now, failure: err}
	if err == nil {
		p.carryOut(ctx, next)
	}
	if ctx.Err() != nil {
		// The plan has used up residents from the sweep that it did not move.
		w.sweep = nil
		e.touch(keys)
		return
	}
	if next.Last != nil {
		e.touch(keys) // some never got their turn
	}
	e.touch(next.Waiting)
	w.unplaced = w.unplaced && (scope < everything || next.Crowded)
	e.schedule(p, next, scope, planning)
}

// plan makes a round within the budget.
func (e *Engine) plan(ctx context.Context, scene plan.Scene, scope scope, keys []value.Key) (plan.Plan, error) {
	w := &e.watch
	e.mu.Lock()
	scene.Bytes, scene.Writes = e.budget.Allows(scene.Settings.Limits, scene.Now)
	e.mu.Unlock()
	scene.Young = w.older
	if w.sweep == nil {
		w.sweep = plan.NewSweep(e.history.Mark(history.SweepMark))
	}
	if scope == swap {
		scene.Bytes = min(scene.Bytes, swapBytes)
	} else {
		w.sweep.Renew()
	}
	round := scene.Round(ctx, w.sweep, nil)
	round.Consider(keys)
	if scope == everything {
		round.ConsiderUnits()
	}
	if scope > swap {
		e.history.SetMark(history.SurveyMark, round.Survey(e.history.Mark(history.SurveyMark), passSurvey))
	}
	next, err := round.Plan()
	e.history.SetMark(history.SweepMark, w.sweep.At())
	return next, err
}

// schedule tells of a pass whose planning took some time, and decides when another may follow.
func (e *Engine) schedule(p *pass, done plan.Plan, scope scope, took time.Duration) {
	w, now, moved := &e.watch, e.options.Now(), p.report.Count > 0
	if moved && scope > swap {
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
	w.swapped, w.free = now, freeOf(devices)
	if scope == swap {
		// Swaps take a small share of the time, however many units a scan nominates.
		w.swapped = now.Add(searchPause * took)
		if w.due.IsZero() {
			w.due = now.Add(config.Interval)
		}
		return
	}
	short, full := plan.Pressure(devices, config.Headroom)
	// A search for files to evict goes on only while it leads somewhere.
	goOn := done.More && p.failure == nil && (moved || !done.Spent && done.Last == nil)
	w.due, w.stuck = time.Time{}, short && full == "" && !moved && !goOn
	switch {
	case goOn && moved:
		w.due = now
	case goOn:
		w.due, w.notBefore = now, now.Add(searchPause*took)
	case !moved:
		w.notBefore = now.Add(min(vainPause*took, youngFor))
	}
	if w.due.IsZero() && w.unplaced {
		w.due = now.Add(config.Interval)
	}
}

// wary is a pool that ends a background pass once it is no longer fit for one.
type wary struct {
	*logical.Pool
	engine *Engine
	cancel context.CancelFunc
	gentle bool
}

func (w wary) Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error {
	if w.engine.hindrance() != "" {
		w.cancel()
	}
	for i := range moves {
		moves[i].Gentle = w.gentle
	}
	return w.Pool.Move(ctx, moves, progress)
}
