package daemon

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/daemon/state"
	"loris/naming"
)

const maxProblems = 1000

// Checked is what a check found.
type Checked struct {
	Problems List[string] `json:"problems"` // the first thousand
	Count    int          `json:"count"`
	Losses
}

// Check verifies all of an unmounted pool, and writes nothing.
func (c Client) Check(ctx context.Context, pool state.Name) (found Checked, err error) {
	lock, err := c.lock(ctx, pool)
	if err != nil {
		return found, unmountFirst(err, fmt.Sprintf(", or loris scrub %s to verify it while it is mounted", pool))
	}
	defer lock.Release()
	s, err := openStack(lock, c.briefly(needs{}))
	if err != nil {
		return found, err
	}
	report := func(problem error) {
		if found.Count++; found.Count <= maxProblems {
			found.Problems = append(found.Problems, problem.Error())
		}
	}
	if err := s.pool.Check(ctx, report, c.Watcher.Progress); err != nil {
		return found, errors.Join(err, s.close())
	}
	// The cache holds the intent log, so names are checked as a mount would show them.
	for _, x := range s.subjects() {
		if ctx.Err() == nil && !s.isBlank(x) {
			s.checkNames(ctx, x, report)
		}
	}
	if found.Losses, err = s.losses(); err != nil {
		report(err)
	}
	return found, errors.Join(ctx.Err(), s.close())
}

func (s *stack) checkNames(ctx context.Context, x subject, report func(error)) {
	within := func(problem error) { report(fmt.Errorf("%s: %w", x, problem)) }
	if err := naming.Check(interruptible{s.cache, ctx}, x.id(), within); err != nil {
		within(err)
	}
}

// interruptible ends a walk over a store's files when a context ends.
type interruptible struct {
	file.Store
	ctx context.Context
}

func (i interruptible) List(from file.ID, limit int) ([]file.ID, error) {
	if err := i.ctx.Err(); err != nil {
		return nil, err
	}
	return i.Store.List(from, limit)
}
