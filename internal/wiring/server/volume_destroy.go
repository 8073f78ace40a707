package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

func destroyVolume(ctx context.Context, s *stack, d api.DestroyVolume, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(d.Address)
	if err != nil {
		return api.Done{}, err
	}
	if x.id() == logical.MainVolume {
		return api.Done{}, fmt.Errorf("cannot destroy volume %s, which every pool has: delete its files, or run loris destroy %s", x, s.pool.name)
	}
	if err := s.volumes.ensureIdle(x.volume.Name); err != nil {
		return api.Done{}, err
	}
	u := volumeChange{"destroy volume " + x.String(), x, s.pool.Snapshots(x.id()), d.Force}
	return api.Done{}, u.run(ctx, s, func() error { return s.pool.DestroyVolume(x.id()) })
}
