package server

import (
	"cmp"
	"context"
	"fmt"

	"loris/internal/lib/probe"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/physical"
)

func setDevice(_ context.Context, s *stack, set api.SetDevice, watcher control.Watcher) (api.Status, error) {
	d, err := s.pool.named(set.Name)
	if err != nil {
		return api.Status{}, err
	}
	class, speeds := set.Change.Class, set.Change.Speeds
	switch {
	case set.Change.Probe:
		var found physical.Class
		found, speeds, err = s.pool.Probe(d.Name)
		if err != nil {
			return api.Status{}, fmt.Errorf("cannot probe %s: %w: try again later, or state its class or speeds", d.Name, err)
		}
		class = cmp.Or(class, found)
	case speeds == physical.Speeds{}:
		speeds = probe.Nominal(class, d.Layout)
	case class == 0 && d.Class == physical.Remote:
		class = d.Class
	case class == 0:
		class = probe.ClassOf(speeds)
	}
	if err := s.pool.Classify(d.Name, class, speeds, set.Change.Probe && set.Change.Class == 0); err != nil {
		return api.Status{}, s.pool.refused(fmt.Sprintf("change %s", d.Name), err)
	}
	s.log.Info("device changed", "device", d.Name, "class", class, "was", d.Class)
	return describePool(s, watcher), nil
}
