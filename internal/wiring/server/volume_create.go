package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func createVolume(_ context.Context, s *stack, c api.CreateVolume, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	if x, err := s.volumes.find(c.Address); err == nil {
		return api.Done{}, fmt.Errorf("there is already a volume %s: choose another name, or change it with loris volume set", x)
	}
	if err := s.volumes.explainHidden(c.Address.Volume); err != nil {
		return api.Done{}, err
	}
	policy, err := c.Settings.Policy.Over(file.Policy{})
	x := subject{pool: s.pool.name}
	if err == nil {
		x.volume, err = s.pool.CreateVolume(c.Address.Volume, policy.Inherited(), c.Settings.Quota)
	}
	if err == nil {
		err = s.volumes.ensureRoot(x)
		if err != nil {
			err = errors.Join(err, s.pool.DestroyVolume(x.id()))
		}
	}
	if err != nil {
		return api.Done{}, s.pool.refused(fmt.Sprintf("create volume %s/%s", s.pool.name, c.Address.Volume), err)
	}
	return api.Done{}, nil
}
