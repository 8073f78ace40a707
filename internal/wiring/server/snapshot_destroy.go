package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func destroySnapshot(ctx context.Context, s *stack, d api.DestroySnapshot, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(d.Address)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, volumeChange{action: "destroy snapshot " + x.String(), subject: x}.run(ctx, s, func() error {
		defer s.mounts.announce(x, x.snapshot.Name)
		return s.pool.DestroySnapshot(x.id())
	})
}
