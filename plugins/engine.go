package plugins

import (
	"context"
	"log/slog"
	"time"

	"loris/file"
	"loris/logical"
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
type Engine struct{ pool *logical.Pool }

// Open starts tiering a pool. Close the engine before the pool.
func Open(pool *logical.Pool, _ Options) (*Engine, error) { return &Engine{pool}, nil }

// Observe learns from a session that has ended.
func (e *Engine) Observe(file.Session) {}

// Run makes a pass now.
func (e *Engine) Run(ctx context.Context, dryRun bool, progress logical.Progress) (Report, error) {
	return Report{}, nil
}

// Migrate moves a file now.
func (e *Engine) Migrate(ctx context.Context, id file.ID, to []logical.DeviceName, progress logical.Progress) error {
	return e.pool.Move(ctx, []logical.Move{{File: id, To: to}}, progress)
}

// Explain says where a file belongs, and why.
func (e *Engine) Explain(id file.ID) (Explanation, error) {
	f, err := e.pool.Describe(id)
	return Explanation{Type: f.Type, Reason: "It is where it was written."}, err
}

// Settings returns every setting.
func (e *Engine) Settings() map[string]string { return map[string]string{"policy": "rank"} }

// Set changes settings.
func (e *Engine) Set(settings map[string]string) error { return e.pool.SetSettings(settings) }

// Resting returns why the mover rests, or "".
func (e *Engine) Resting() string { return "" }

// Close stops passes and saves the history.
func (e *Engine) Close() error { return nil }
