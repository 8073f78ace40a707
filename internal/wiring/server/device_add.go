package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

func addDevices(ctx context.Context, s *stack, a api.AddDevices, watcher control.Watcher) (api.Status, error) {
	in, err := newIntake(s.devices, a.Devices, logical.Device{}, a.Force)
	if err != nil {
		return api.Status{}, err
	}
	candidates, err := in.format(ctx, wantsLog(s.pool.Devices()))
	if err != nil {
		return api.Status{}, err
	}
	err = s.pool.Add(candidates)
	if err := in.withdrawAfter(err); err != nil {
		return api.Status{}, fmt.Errorf("cannot add to pool %s: %w: see loris status %s", s.pool.name, err, s.pool.name)
	}
	return describePool(s, watcher), nil
}
