package client

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

// Create makes a pool, and describes it. If it refuses, nothing has changed.
func (c Client) Create(ctx context.Context, p api.NewPool) (api.Status, error) {
	if need := p.RAID.Fewest(); need > len(p.Devices) {
		return api.Status{}, fmt.Errorf("raid %v needs %d devices, and pool %s would have %d: name more devices, or choose a narrower level",
			p.RAID, need, p.Name, len(p.Devices))
	}
	lock, err := c.lockNew(ctx, p.Name)
	if err != nil {
		return api.Status{}, err
	}
	defer lock.Release()
	return server.Create(ctx, lock, p, c.Watcher)
}

// lockNew takes a name that no pool has.
func (c Client) lockNew(ctx context.Context, name state.Name) (*state.Lock, error) {
	taken := fmt.Errorf("there is already a pool named %s: choose another name, or run loris destroy %s --force", name, name)
	if c.Home.Folder(name).Known() {
		if _, err := c.Home.Folder(name).Load(); err != nil && !errors.Is(err, state.ErrDamaged) {
			return nil, err
		}
		return nil, taken
	}
	lock, err := c.lockAny(ctx, name)
	if err == nil && lock.Known() {
		lock.Release()
		return nil, taken
	}
	return lock, err
}
