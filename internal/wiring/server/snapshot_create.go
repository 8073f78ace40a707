package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func createSnapshot(_ context.Context, s *stack, c api.CreateSnapshot, watcher control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	if x, err := s.volumes.find(c.Address); err == nil {
		return api.Done{}, fmt.Errorf("there is already a snapshot %s: choose another name, or destroy that one first", x)
	}
	x, err := s.volumes.find(api.Address{Volume: c.Address.Volume})
	if err != nil {
		return api.Done{}, err
	}
	if err := s.volumes.takeBack(x, watcher.Note); err != nil {
		return api.Done{}, err
	}
	err = s.volumes.ensureRoot(x)
	if err == nil {
		_, err = s.pool.CreateSnapshot(x.id(), c.Address.Snapshot)
		s.mounts.announce(x, c.Address.Snapshot)
	}
	if err != nil {
		return api.Done{}, s.pool.refused(fmt.Sprintf("create snapshot %s@%s", x, c.Address.Snapshot), err)
	}
	return api.Done{}, nil
}
