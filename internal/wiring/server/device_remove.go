package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func removeDevice(ctx context.Context, s *stack, r api.RemoveDevice, watcher control.Watcher) (api.Status, error) {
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
