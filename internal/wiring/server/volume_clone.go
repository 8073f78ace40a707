package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func cloneVolume(ctx context.Context, s *stack, c api.CloneVolume, watcher control.Watcher) (api.Done, error) {
	found, release, err := s.volumes.findAndRead(c.Snapshot)
	if err != nil {
		return api.Done{}, err
	}
	defer release()
	x := found[0]
	volume, end, err := beginClone(s, x, c.Name, watcher)
	if err != nil {
		return api.Done{}, err
	}
	defer end()
	if err := s.volumes.backups().FinishClone(ctx, x.id(), volume, watcher); err != nil {
		return api.Done{}, errors.Join(s.pool.refusedUnlessEnded(ctx, fmt.Sprint("clone ", x), err), freeDestroyed(ctx, s))
	}
	return api.Done{}, nil
}

func beginClone(s *stack, x subject, name string, watcher control.Watcher) (volume file.VolumeID, end func(), err error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	if err := s.volumes.ensureUnused(name); err != nil {
		return 0, nil, err
	}
	volume, err = s.volumes.backups().BeginClone(x.id(), name, watcher)
	if err != nil {
		return 0, nil, s.pool.refused(fmt.Sprint("clone ", x), err)
	}
	return volume, s.volumes.uses.begin(volume), nil
}
