package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func setVolume(ctx context.Context, s *stack, c api.SetVolume, watcher control.Watcher) (api.Done, error) {
	if err := changeVolume(s, c); err != nil || len(c.Settings.Policy) == 0 {
		return api.Done{}, err
	}
	return awaitPolicy(ctx, s, api.AwaitPolicy{All: true}, watcher)
}

func changeVolume(s *stack, c api.SetVolume) error {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(c.Address)
	if err != nil {
		return err
	}
	if !c.Settings.HasQuota {
		c.Settings.Quota = x.volume.Quota
	}
	policy, err := c.Settings.Policy.Over(x.volume.Policy)
	if err == nil {
		err = s.pool.SetVolume(x.id(), policy.Inherited(), c.Settings.Quota)
	}
	if err != nil {
		return s.pool.refused("change volume "+x.String(), err)
	}
	if policy.Compress != x.volume.Policy.Compress {
		for _, m := range s.mounts.mountsOf(x) {
			m.server.DefaultsChanged()
		}
	}
	return nil
}
