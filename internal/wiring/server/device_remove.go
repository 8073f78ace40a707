package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
)

func removeDevice(ctx context.Context, s *stack, r api.RemoveDevice, watcher control.Watcher) (api.Status, error) {
	if r.Cancel {
		return cancelRemoval(s, r.Name, watcher)
	}
	d, err := s.pool.named(r.Name)
	if err != nil {
		// The pool may have finished a removal that was interrupted.
		finished := endEvacuation(s.record, r.Name)
		if !finished {
			return api.Status{}, err
		}
	} else if err := newEvacuation(s, r.Name, d).remove(ctx, r.Force, watcher); err != nil {
		return api.Status{}, err
	}
	return describePool(s, watcher), nil
}

func cancelRemoval(s *stack, name logical.DeviceName, watcher control.Watcher) (api.Status, error) {
	// A device that is being replaced may have lent its name to its replacement.
	d, leaving := s.pool.findDevice(func(d logical.Device) bool {
		return d.Leaving && (sameName(d.Name, name) || sameName(d.FormerName, name))
	})
	if !leaving {
		if _, err := s.pool.named(name); err != nil {
			return api.Status{}, fmt.Errorf("%w; if it has left already, add it again with loris device add", err)
		}
		return api.Status{}, fmt.Errorf("%s is not being removed from pool %s, so there is nothing to call off", name, s.pool.name)
	}
	before := s.pool.Devices()
	if err := s.pool.CancelRemoval(d.Name); err != nil {
		return api.Status{}, s.pool.refused("call off the removal of "+string(name), err)
	}
	forgetCalledOff(s, before)
	return describePool(s, watcher), nil
}

// forgetCalledOff drops the notes of the evacuations whose devices are in use again.
func forgetCalledOff(s *stack, before []logical.Device) {
	for _, was := range before {
		if now, present := s.pool.member(was.ID); present && was.Leaving && !now.Leaving {
			endEvacuation(s.record, now.Name)
		}
	}
}
