package client

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/server"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// Import makes a pool known from some of its devices, and describes it. It writes
// only to erase a foreign signature from a named device. Those that are known already stay,
// unless they conflict with the ones that are named.
// A mounted pool takes the devices as [api.BringOnline] does. With encrypted set, it refuses a plain pool.
// An alias, if given, is its name in this state folder, in place of the one in its labels.
func (c Client) Import(ctx context.Context, devices []spec.Device, alias state.Name, encrypted bool) (api.Status, error) {
	devices, hung, err := server.Answering(devices, c.Watcher)
	if err != nil {
		return api.Status{}, err
	}
	pool, err := server.Identify(c.Home, devices, alias)
	if err != nil {
		return api.Status{}, err
	}
	if encrypted && !pool.Encrypted {
		return api.Status{}, fmt.Errorf("%s says that pool %s is not encrypted: leave --key-file out; "+
			"but if it should be, that device has been tampered with", devices[0].Path, pool.Name)
	}
	lock, err := c.lockAny(ctx, pool.Name)
	if errors.As(err, new(mountedError)) {
		return Do(ctx, c, pool.Name, api.BringOnline{Devices: devices})
	} else if err != nil {
		return api.Status{}, err
	}
	defer lock.Release()
	return server.Import(ctx, lock, pool, devices, hung, c.Watcher)
}
