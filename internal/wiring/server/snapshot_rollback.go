package server

import (
	"context"
	"slices"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func rollback(ctx context.Context, s *stack, r api.Rollback, watcher control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(r.Address)
	if err != nil {
		return api.Done{}, err
	}
	if err := s.volumes.takeBack(x, watcher.Note); err != nil {
		return api.Done{}, err
	}
	all := s.pool.Snapshots(x.volume.ID)
	later := all[slices.IndexFunc(all, func(other file.Snapshot) bool { return other.ID == x.id() })+1:]
	u := volumeChange{"roll back to " + x.String(), x.at(file.Snapshot{}), later, r.Force}
	return api.Done{}, u.run(ctx, s, func() error { return s.pool.Rollback(x.id()) })
}
