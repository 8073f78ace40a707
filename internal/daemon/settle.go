package daemon

import (
	"context"
	"fmt"
	"slices"

	"loris/internal/daemon/control"
)

// settle waits until the data of some files has followed their policies.
type settle struct {
	Files []Target
	All   bool // so must every other file's
}

func (settle) needs() needs { return needs{write: true} }

func (w settle) run(ctx context.Context, s *stack, _ control.Watcher) (Done, error) {
	for _, t := range w.Files {
		if _, err := s.mountOf(t.Mount); err != nil {
			return Done{}, err
		}
	}
	if err := s.pool.Settle(ctx); err != nil && ctx.Err() != nil {
		return Done{}, s.interrupted("moving the data")
	} else if err != nil {
		return Done{}, fmt.Errorf("the data has not followed its policy yet: %w: see loris status %s", err, s.name)
	}
	health, err := s.pool.Health()
	pending := func(t Target) bool {
		id, _ := s.idOf(t)
		f, _ := s.pool.Describe(id)
		return f.Pending
	}
	if health.Stalled != nil && health.Pending > 0 && (w.All || slices.ContainsFunc(w.Files, pending)) {
		return Done{}, fmt.Errorf("the policy is set, but moving the data has stalled: %w: it resumes when it can; see loris status %s",
			health.Stalled, s.name)
	}
	return Done{}, err
}
