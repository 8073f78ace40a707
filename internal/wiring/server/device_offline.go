package server

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

func takeOffline(ctx context.Context, s *stack, t api.TakeOffline, watcher control.Watcher) (api.Status, error) {
	d, err := s.pool.named(t.Name)
	if err != nil {
		return api.Status{}, err
	}
	_, another := s.pool.findDevice(func(other logical.Device) bool { return other.ID != d.ID && other.State == logical.Online })
	if !another {
		return api.Status{}, fmt.Errorf("cannot take %s offline: it is the last device of pool %s in use: unmount the pool instead", d.Name, s.pool.name)
	}
	if t.Force { // what the device has not committed may be nowhere else
		s.briefly(s.pool.Checkpoint)
	}
	before := s.devices.isOffline(d.ID)
	s.devices.setOffline(d.ID, true) // first, or it might rejoin by itself
	err = s.pool.Offline(d.Name, t.Force)
	if err != nil {
		s.devices.setOffline(d.ID, before)
	}
	if errors.Is(err, logical.ErrNeeded) {
		return api.Status{}, fmt.Errorf("cannot take %[1]s offline: %[2]w.\n"+
			"Move that off it with loris device remove %[3]s %[1]s, or add --force to do without it until the device is back", d.Name, err, s.pool.name)
	}
	if err != nil {
		return api.Status{}, s.pool.refused(fmt.Sprintf("take %s offline", d.Name), err)
	}
	s.log.Info("device taken offline", "device", d.Name)
	return getStatus(ctx, s, api.GetStatus{}, watcher)
}

// isOffline reports whether a user has taken a device offline.
func (r *roster) isOffline(id physical.DeviceID) bool {
	return slices.Contains(r.record.current().Offline, uuid.UUID(id))
}

// setOffline keeps that in the state folder, which can be written to while the pool is stuck.
func (r *roster) setOffline(id physical.DeviceID, offline bool) {
	r.record.update(func(record *state.Record) { record.SetOffline(id, offline) })
}
