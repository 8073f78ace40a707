package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/naming"
)

const maxProblems = 1000

// Check verifies all of an unmounted pool, and writes nothing.
func Check(ctx context.Context, lock *state.Lock, watcher control.Watcher) (found api.Checked, err error) {
	s, err := openBriefly(lock, api.Needs{}, watcher)
	if err != nil {
		return found, err
	}
	report := func(problem error) {
		found.Count++
		if found.Count <= maxProblems {
			found.Problems = append(found.Problems, problem.Error())
		}
	}
	if err := s.pool.Check(ctx, report, watcher.Progress); err != nil {
		return found, errors.Join(s.pool.ifDamaged(err), s.close())
	}
	damaged, err := readDamagedSnapshots(s.pool)
	if err != nil {
		report(err)
	}
	// The cache holds the intent log, so names are checked as a mount would show them.
	for _, x := range s.volumes.subjects() {
		if damaged.has(x) {
			found.Remarks = append(found.Remarks, damagedSnapshotAdvice(x))
		} else if ctx.Err() == nil && !s.volumes.isBlank(x) {
			checkNames(ctx, s.volumes, x, report)
		}
	}
	found.Losses, err = s.volumes.losses()
	if err != nil {
		report(err)
	}
	return found, errors.Join(ctx.Err(), s.close())
}

func checkNames(ctx context.Context, volumes *catalog, x subject, report func(error)) {
	within := func(problem error) { report(fmt.Errorf("%s: %w", x, problem)) }
	if err := naming.Check(interruptible{volumes.cache, ctx}, volumes.shown(x), within); err != nil {
		within(err)
	}
}

// interruptible ends a walk over a store's files when a context ends.
type interruptible struct {
	file.Stack
	ctx context.Context
}

func (i interruptible) List(from file.ID, limit int) ([]file.ID, error) {
	if err := i.ctx.Err(); err != nil {
		return nil, err
	}
	return i.Stack.List(from, limit)
}
