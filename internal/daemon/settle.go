package daemon

import (
	"context"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/logical"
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
	// Data that has taken a new policy's coding is not pending, but may lack room for
	// its redundancy. While a device is away, that lack is not the policy's doing.
	weak := health.Weak > 0 && !slices.ContainsFunc(s.pool.Devices(), func(d logical.Device) bool { return d.State != logical.Online })
	behind := func(t Target) bool {
		id, _ := s.idOf(t)
		f, _ := s.pool.Describe(id)
		return f.Pending || weak && !s.isWhole(id)
	}
	if health.Stalled != nil && (health.Pending > 0 || weak) && (w.All || slices.ContainsFunc(w.Files, behind)) {
		return Done{}, fmt.Errorf("the policy is set, but moving the data has stalled: %w: it resumes when it can; see loris status %s",
			health.Stalled, s.name)
	}
	return Done{}, err
}

// isWhole reports whether all of a file's data is known to have its redundancy.
func (s *stack) isWhole(id file.ID) bool {
	whole := true
	err := s.pool.Ranges(id, file.Whole(), func(r logical.Range) bool {
		whole = r.Whole
		return whole
	})
	return whole && err == nil
}
