package plugins

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/settings"
)

// Options configure an engine.
type Options struct {
	// Dir is the history's folder. If it is "", the history is kept in memory.
	Dir string
	// ReadOnly forbids every change to the pool.
	ReadOnly bool
	// Manual turns off background passes.
	Manual bool
	// Log, if set, is told of passes and of trouble with the history.
	Log *slog.Logger
	// Now, if set, is the clock.
	Now func() time.Time
}

// Engine tiers one pool. It is safe for concurrent use.
type Engine struct {
	pool     *logical.Pool
	options  Options
	log      *slog.Logger
	policies map[string]policy
	history  *history.Store

	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	closing sync.Once
	arrival chan struct{} // a first session is queued, or many are

	mover    *semaphore.Weighted // held during a pass or a migration
	watch    watch               // the background passes' own
	learning sync.Mutex
	setting  sync.Mutex // held from reading the settings to storing them

	mu        sync.Mutex
	settings  settings.Settings
	sessions  []file.Session
	touched   map[file.ID]struct{} // for the next background pass to consider
	stirred   bool                 // there is news for a background pass
	resting   string               // as the last pass found
	interrupt context.CancelFunc   // ends the background pass, if there is one
	commands  int                  // of users, that hold or await the mover's lock
}

var errClosed = errors.New("tiering has stopped")

// Open starts tiering a pool. Close the engine before the pool.
func Open(pool *logical.Pool, o Options) (*Engine, error) {
	if o.Now == nil {
		o.Now = time.Now
	}
	e := &Engine{
		pool: pool, options: o, log: o.Log, policies: policies(), mover: semaphore.NewWeighted(1),
		arrival: make(chan struct{}, 1), touched: map[file.ID]struct{}{}, interrupt: func() {},
	}
	if e.log == nil {
		e.log = slog.New(slog.DiscardHandler)
	}
	if err := e.loadSettings(); err != nil {
		return nil, err
	}
	e.history = history.Open(o.Dir, pool.Label().Pool.String(), e.log)
	e.life, e.end = context.WithCancel(context.Background())
	e.running.Go(e.learnLoop)
	if !o.Manual && !o.ReadOnly {
		e.beginWatch()
		e.running.Go(e.watchLoop)
	}
	return e, nil
}

// Close stops passes and saves the history. Later sessions are ignored.
func (e *Engine) Close() error {
	e.closing.Do(func() {
		e.end()
		e.running.Wait()
		_ = e.mover.Acquire(context.Background(), 1) // it cannot fail, and is never released
		e.learn()
		e.history.Close()
	})
	return nil
}

// takeOver gets the mover's lock for a user's command. The context that it
// returns also ends when the engine is closed.
func (e *Engine) takeOver(ctx context.Context) (_ context.Context, release func(), _ error) {
	if e.life.Err() != nil {
		return nil, nil, errClosed
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(e.life, cancel)
	e.mu.Lock()
	e.commands++
	e.interrupt()
	e.mu.Unlock()
	err := e.mover.Acquire(ctx, 1)
	release = func() {
		stop()
		cancel()
		if err == nil {
			e.mover.Release(1)
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		e.commands--
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return ctx, release, nil
}

func (e *Engine) scene() (plan.Scene, policy) {
	s, p := e.current()
	return plan.Scene{Pool: e.pool, History: e.history, Roles: p.Roles, Settings: s, Now: e.options.Now()}, p
}

// Explain says where a file belongs, and why, as of the cache's last drain.
func (e *Engine) Explain(id file.ID) (Explanation, error) {
	e.learn()
	defer e.history.Rest()
	scene, p := e.scene()
	a, err := scene.Explain(id)
	if errors.Is(err, file.ErrNotFound) && e.history.Get(id)[0].Known() {
		e.forget(id)
	}
	if err != nil {
		return Explanation{}, err
	}
	x := Explanation{Type: a.Type, Reason: a.Reason, Value: a.Value, Wants: a.Wants}
	if p.migrator == nil && !a.Pinned {
		x.Reason = "Tiering is off, so it stays where it is."
	}
	for _, m := range a.Moves {
		x.Moves = append(x.Moves, Decision{id, m.From, m.To, m.Bytes, m.Reason, m.Time})
	}
	return x, nil
}

const restingOff = "the policy is off; set policy=rank for moves to resume"

// Resting returns why the mover rests, or "".
func (e *Engine) Resting() string {
	s, p := e.current()
	if p.migrator == nil {
		return restingOff
	}
	if why := e.hindrance(); why != "" {
		return why
	}
	short, why := plan.Pressure(e.pool.Devices(), s.Headroom)
	if !short || why != "" {
		return why
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.resting
}

// hindrance returns why background moves must wait for the pool, or "".
func (e *Engine) hindrance() string {
	if health, err := e.pool.Health(); err != nil || health.Degraded {
		return "the pool is degraded; moves resume once it is mended"
	}
	for _, d := range e.pool.Devices() {
		if d.Leaving {
			return string(d.Name) + " is leaving the pool; moves resume once it has left"
		}
	}
	return ""
}
