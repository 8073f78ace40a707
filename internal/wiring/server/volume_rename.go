package server

import (
	"context"
	"fmt"
	"strings"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

func renameVolume(_ context.Context, s *stack, r api.RenameVolume, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(r.Address)
	if err != nil {
		return api.Done{}, err
	}
	if x.id() == logical.MainVolume {
		return api.Done{}, fmt.Errorf("cannot rename %s, as every pool has a main volume: take a snapshot of it, and run loris volume clone", x)
	}
	if err := s.volumes.ensureIdle(x.volume.Name); err != nil {
		return api.Done{}, err
	}
	if !strings.EqualFold(x.volume.Name, r.Name) {
		if err := s.volumes.ensureUnused(r.Name); err != nil {
			return api.Done{}, err
		}
	}
	// The kernel's table of mounts has the old name, and commands find a mount by it.
	mountable := []subject{x}
	for _, snapshot := range s.pool.Snapshots(x.id()) {
		mountable = append(mountable, x.at(snapshot))
	}
	err = s.mounts.ensureUnmounted(mountable...)
	if err == nil {
		err = s.pool.History().Rename(x.id(), r.Name)
	}
	if err != nil {
		return api.Done{}, s.pool.refused("rename volume "+x.String(), err)
	}
	return api.Done{}, nil
}
