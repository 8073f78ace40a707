package mover

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/semaphore"
)

var errClosed = errors.New("tiering has stopped")

// gate admits one pass or migration at a time, and prefers a user's command.
type gate struct {
	life context.Context // ends when the engine closes
	held *semaphore.Weighted

	mu       sync.Mutex
	commands int                // that hold the gate or wait for it
	cancel   context.CancelFunc // of the last background pass
}

func newGate(life context.Context) *gate {
	return &gate{life: life, held: semaphore.NewWeighted(1), cancel: func() {}}
}

// command runs a user's command once the gate is free. The command's context also ends
// when the engine closes.
func (g *gate) command(ctx context.Context, run func(context.Context) error) error {
	if g.life.Err() != nil {
		return errClosed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := context.AfterFunc(g.life, cancel)
	defer stop()

	g.countCommands(1)
	defer g.countCommands(-1)
	g.interrupt()
	if err := g.held.Acquire(ctx, 1); err != nil {
		return err
	}
	defer g.held.Release(1)
	return run(ctx)
}

func (g *gate) countCommands(change int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.commands += change
}

// background runs a background pass, unless a command holds the gate or waits for it.
func (g *gate) background(run func(context.Context)) {
	ctx, cancel := context.WithCancel(g.life)
	defer cancel()
	g.mu.Lock()
	g.cancel = cancel
	admitted := g.commands == 0 && g.held.TryAcquire(1)
	g.mu.Unlock()
	if !admitted {
		return
	}
	defer g.held.Release(1)
	run(ctx)
}

// interrupt ends the background pass, if there is one.
func (g *gate) interrupt() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cancel()
}

// close waits until the gate is free, and keeps it for good.
func (g *gate) close() {
	_ = g.held.Acquire(context.Background(), 1) // it fails only if its context ends
}
