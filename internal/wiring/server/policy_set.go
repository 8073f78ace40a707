package server

import (
	"context"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

//nolint:unparam // The list of handlers sets the signature.
func tryPolicy(_ context.Context, s *stack, t api.TryPolicy, _ control.Watcher) (api.Done, error) {
	for _, target := range t.Files {
		id, err := s.mounts.idOf(target)
		if err != nil {
			return api.Done{}, err
		}
		if err := s.mounts.ensureWritable(target, id); err != nil {
			return api.Done{}, err
		}
		policy, err := file.PolicyOf(s.cache, id)
		if err == nil {
			policy, err = t.Settings.Over(policy)
		}
		if err == nil {
			_, err = s.pool.Resolve(id.Volume, policy)
		}
		if err != nil {
			return api.Done{}, fmt.Errorf("%q: %w", target.Path, err)
		}
	}
	return api.Done{}, nil
}

func awaitPolicy(ctx context.Context, s *stack, w api.AwaitPolicy, _ control.Watcher) (api.Done, error) {
	for _, t := range w.Files {
		if _, err := s.mounts.mountOf(t.Mount); err != nil {
			return api.Done{}, err
		}
	}
	if err := s.pool.Settle(ctx); err != nil && ctx.Err() != nil {
		return api.Done{}, s.pool.interrupted("moving the data")
	} else if err != nil {
		return api.Done{}, fmt.Errorf("the data has not followed its policy yet: %w: see loris status %s", err, s.pool.name)
	}
	health, err := s.pool.Health()
	// Data that has taken a new policy's coding is not pending, but may lack room for
	// its redundancy. While a device is away, that lack is not the policy's doing.
	degraded := health.Weak > 0 && !slices.ContainsFunc(s.pool.Devices(), func(d logical.Device) bool { return d.State != logical.Online })
	behind := func(t api.Target) bool {
		id, _ := s.mounts.idOf(t)
		f, _ := s.pool.Describe(id)
		return f.Pending || degraded && !s.pool.isWhole(id)
	}
	if health.Stalled == nil && health.Pending > 0 && (w.All || slices.ContainsFunc(w.Files, behind)) {
		if held := s.pool.whyHeld(conversionJob); held != nil {
			return api.Done{}, fmt.Errorf("the policy is set, but %w", held)
		}
	}
	if health.Stalled != nil && (health.Pending > 0 || degraded) && (w.All || slices.ContainsFunc(w.Files, behind)) {
		return api.Done{}, fmt.Errorf("the policy is set, but moving the data has stalled: %w: it resumes when it can; see loris status %s",
			health.Stalled, s.pool.name)
	}
	return api.Done{}, err
}
