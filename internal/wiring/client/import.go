package client

import (
	"context"
	"errors"

	"loris/internal/wiring/api"
	"loris/internal/wiring/server"
	"loris/internal/wiring/spec"
)

// Import makes a pool known from some of its devices, and describes it. It writes
// only to erase a foreign signature from a named device. Those that are known already stay,
// unless they conflict with the ones that are named.
// A mounted pool takes the devices as [api.BringOnline] does.
func (c Client) Import(ctx context.Context, devices []spec.Device) (api.Status, error) {
	pool, err := server.Identify(c.Home, devices)
	if err != nil {
		return api.Status{}, err
	}
	lock, err := c.lockAny(ctx, pool.Name)
	if errors.As(err, new(mountedError)) {
		return Do(ctx, c, pool.Name, api.BringOnline{Devices: devices})
	} else if err != nil {
		return api.Status{}, err
	}
	defer lock.Release()
	return server.Import(ctx, lock, pool, devices, c.Watcher)
}
