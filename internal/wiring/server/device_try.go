package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
)

//nolint:unparam // The list of handlers sets the signature.
func tryDevice(_ context.Context, s *stack, t api.TryDevice, _ control.Watcher) (api.Done, error) {
	if err := s.devices.checkOutside(t.Device.Path); err != nil {
		return api.Done{}, err
	}
	return api.Done{}, members.Foresee(t.Device, t.Size, s.pool.Devices())
}
