package plugins

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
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
	// Policies are offered beside those of [PolicyNames], or in their place.
	Policies map[string]Policy
}

// Engine tiers one pool. It is safe for concurrent use.
type Engine struct {
	pool     *logical.Pool
	options  Options
	log      *slog.Logger
	policies map[string]policy
	history  *history.Store
	model    *value.Model

	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	closing sync.Once
	arrival chan struct{} // there is something to learn

	mover    *semaphore.Weighted // held during a pass or a migration
	watch    watch               // the background passes' own
	learning sync.Mutex
	keeping  sync.Mutex // held while the units are saved
	setting  sync.Mutex // held from reading the settings to storing them

	mu        sync.Mutex
	settings  settings.Settings
	sessions  []file.Session
	uses      []file.Use
	touched   map[value.Key]struct{} // for the next background pass to consider
	nominees  map[value.Key]struct{} // for the next swap
	budget    value.Budget
	journal   journal.Journal
	unkept    bool // these two or the model have changed since they were saved
	kept      time.Time
	stirred   bool               // there is news for a background pass
	resting   string             // as the last pass found
	worn      bool               // the limit on writes has held a move back
	interrupt context.CancelFunc // ends the background pass, if there is one
	commands  int                // of users, that hold or await the mover's lock
}

var errClosed = errors.New("tiering has stopped")

// Open starts tiering a pool. Close the engine before the pool.
func Open(pool *logical.Pool, o Options) (*Engine, error) {
	if o.Now == nil {
		o.Now = time.Now
	}
	offered, err := policies(o.Policies)
	if err != nil {
		return nil, err
	}
	e := &Engine{
		pool: pool, options: o, log: o.Log, policies: offered, mover: semaphore.NewWeighted(1),
		arrival: make(chan struct{}, 1), touched: map[value.Key]struct{}{}, nominees: map[value.Key]struct{}{},
		interrupt: func() {},
	}
	if e.log == nil {
		e.log = slog.New(slog.DiscardHandler)
	}
	if err := e.loadSettings(); err != nil {
		return nil, err
	}
	e.history = history.Open(o.Dir, pool.Label().Pool.String(), e.log)
	e.loadUnits()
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
		e.keepUnits(true)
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

// scene returns one without limits on moves.
func (e *Engine) scene() (plan.Scene, policy) {
	s, p := e.current()
	return plan.Scene{
		Pool: terrain{e.pool}, History: e.history, Model: e.model, Policy: p.Policy, Roles: p.Roles, Settings: s,
		Now: e.wind(), Bytes: math.MaxInt64, Writes: math.MaxInt64,
	}, p
}
