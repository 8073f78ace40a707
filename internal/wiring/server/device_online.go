package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func bringOnline(ctx context.Context, s *stack, b api.BringOnline, watcher control.Watcher) (api.Status, error) {
	var failures []error
	for _, d := range b.Devices {
		failures = append(failures, s.devices.rejoinNamed(s.devices.resolve(d), watcher))
	}
	if len(b.Devices) == 0 {
		for _, d := range s.pool.Devices() {
			s.devices.release(d.ID)
		}
		failures = append(failures, s.devices.rejoinKnown(watcher))
		failures = append(failures, stillAway(s.devices))
	}
	if err := errors.Join(failures...); err != nil {
		return api.Status{}, err // those that did return catch up in the background, or at the next mount
	}
	if err := s.pool.Settle(ctx); err != nil && ctx.Err() != nil {
		return api.Status{}, s.pool.interrupted("bringing devices up to date")
	} else if err != nil {
		return api.Status{}, fmt.Errorf("cannot bring the devices of pool %s up to date: %w: see loris status %s", s.pool.name, err, s.pool.name)
	}
	return describePool(s, watcher), nil
}

// stillAway returns an error for each device that is missing or faulted.
func stillAway(devices *roster) (err error) {
	for _, d := range devices.describe() {
		if d.Stuck {
			err = errors.Join(err, stuckError(d.Name, devices.pool.name))
		} else if isAway(d.State) {
			err = errors.Join(err, fmt.Errorf("%s is still %s: name its path, as in loris device online %s DEVICE, or replace it",
				d.Name, condition(d), devices.pool.name))
		}
	}
	return err
}
