package plugins

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/backlog"
	"loris/plugins/internal/config"
	"loris/plugins/internal/history"
	"loris/plugins/internal/learn"
	"loris/plugins/internal/mover"
	"loris/plugins/internal/scheduler"
	"loris/plugins/internal/stats"
	"loris/plugins/internal/view"
)

// Options configure an engine.
type Options struct {
	// Dir is the history's folder. If it is "", the history is kept in memory.
	Dir string
	// ReadOnly forbids every change to the pool.
	ReadOnly bool
	// Manual turns off background passes and cached copies.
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
	history *history.Store
	pool    *view.Pool
	config  *config.Store
	stats   *stats.Stats
	backlog *backlog.Backlog
	learner *learn.Learner
	mover   *mover.Mover

	stop    context.CancelFunc
	running sync.WaitGroup
	closing sync.Once
}

// Open starts tiering a pool. Close the engine before the pool.
func Open(pool *logical.Pool, o Options) (*Engine, error) {
	e, err := open(pool, o)
	if err == nil && !o.Manual {
		pool.UseFlash(e.mover.Permit)
	}
	return e, err
}

// source is what an engine needs of a [logical.Pool].
type source interface {
	view.Source
	config.Pool
}

func open(pool source, o Options) (*Engine, error) {
	now, log := o.Now, cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if now == nil {
		now = time.Now
	}
	offered, err := policies(o.Policies)
	if err != nil {
		return nil, err
	}
	settings, err := config.Load(pool, o.ReadOnly, offered, log)
	if err != nil {
		return nil, err
	}

	life, stop := context.WithCancel(context.Background())
	e := &Engine{config: settings, pool: view.New(pool, now, log), backlog: backlog.New(), stop: stop}
	e.history = history.Open(o.Dir, pool.Label().Pool.String(), log)
	e.stats = stats.Load(stats.Deps{Pool: e.pool, Config: e.config, History: e.history, Now: now, Log: log})
	e.learner = learn.New(learn.Deps{
		Pool: e.pool, Config: e.config, History: e.history, Stats: e.stats, Backlog: e.backlog, Now: now, Log: log,
	})
	e.mover = mover.New(life, mover.Deps{
		Pool: e.pool, Config: e.config, History: e.history, Stats: e.stats, Backlog: e.backlog, Learner: e.learner, Now: now,
	})
	e.running.Go(func() { e.learner.Run(life) })
	if !o.Manual && !o.ReadOnly {
		background := scheduler.New(scheduler.Deps{
			Pool: e.pool, Config: e.config, History: e.history, Stats: e.stats, Backlog: e.backlog, Learner: e.learner,
			Mover: e.mover, Now: now, Log: log,
		})
		e.running.Go(func() { background.Run(life) })
	}
	return e, nil
}

// Close stops passes and saves the history. Later sessions are ignored.
func (e *Engine) Close() error {
	e.closing.Do(func() {
		e.stop()
		e.running.Wait()
		e.mover.Close()
		e.learner.LearnAll()
		e.stats.Save()
		e.history.Close()
	})
	return nil
}

// Observe learns from a session that has ended. It does no I/O and waits for
// none; if learning falls far behind, sessions are lost.
func (e *Engine) Observe(s file.Session) { e.learner.Observe(s) }

// ObserveUses learns from the traffic of some ranges of files. It does no I/O
// and waits for none; if learning falls far behind, uses are lost.
func (e *Engine) ObserveUses(uses []file.Use) { e.learner.ObserveUses(uses) }

// Settings returns every setting, in the form that [Engine.Set] takes.
func (e *Engine) Settings() map[string]string { return e.config.Settings().Text() }

// Set changes some settings, and stores them in the pool. Case and spaces do not
// matter. If a key or a value is bad, the error is a [file.ErrInvalid] and
// nothing changes.
func (e *Engine) Set(changes map[string]string) error {
	if len(changes) == 0 {
		return nil
	}
	if err := e.config.Set(changes); err != nil {
		return err
	}
	e.mover.SettingsChanged()
	e.backlog.NoteActivity()
	return nil
}

// Run makes a pass now, on all the history there is, and without waiting times or limits
// on rates. The caller has ended the cache's sessions and called [logical.Pool.Settle].
//
// A dry run moves nothing, and reports only the first round, of up to 8,192 units that
// would be promoted. A file that cannot be moved is passed over, and named in the error.
// With an error, the report still says what was done.
func (e *Engine) Run(ctx context.Context, dryRun bool, progress logical.Progress) (Report, error) {
	r, err := e.mover.Run(ctx, dryRun, progress)
	return Report{Moves: r.Moves, Count: r.Count, Bytes: r.Bytes, Saving: r.Saving(), Resting: r.Paused}, err
}

// Migrate moves a file now. It stays there until later use or a lack of room
// justifies a move, or its tier is changed.
func (e *Engine) Migrate(ctx context.Context, id file.ID, to []logical.DeviceName, progress logical.Progress) error {
	return e.mover.Migrate(ctx, id, to, progress)
}

// Resting returns why tiering is paused, or "".
func (e *Engine) Resting() string { return e.mover.Paused() }
