package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/spec"
	"loris/logical"
	"loris/physical"
)

// sizeDrift is how much a device's size may change with its own records alone.
const sizeDrift = 1 << 20

func growDevice(_ context.Context, s *stack, g api.GrowDevice, watcher control.Watcher) (api.Status, error) {
	d, err := s.pool.named(g.Name)
	if err != nil {
		return api.Status{}, err
	}
	record := s.record.current()
	hint := record.Hint(d.ID)
	switch {
	case spec.IsBucket(hint.Path):
		return api.Status{}, fmt.Errorf("cannot grow %s: a bucket keeps the size that it joined with: add another prefix with loris device add", d.Name)
	case d.State != logical.Online:
		return api.Status{}, fmt.Errorf("cannot grow %s: it is %s: see loris status %s", d.Name, d.State, s.pool.name)
	case s.pool.Format() < physical.Format2:
		return api.Status{}, fmt.Errorf("cannot grow %s: pool %s has format 1, whose labels cannot change: run loris upgrade %[2]s first", d.Name, s.pool.name)
	}
	footprint := footprintOf(hint.Path)
	neighbour, overlaps := s.pool.findDevice(func(other logical.Device) bool {
		return other.ID != d.ID && footprint.Overlaps(s.devices.disks.footprint(other))
	})
	if overlaps {
		return api.Status{}, fmt.Errorf("cannot grow %s: %s now shares blocks with the pool's device %s, and would overwrite it: make it smaller again",
			d.Name, hint.Path, neighbour.Name)
	}
	if err := s.pool.Grow(d.Name); err != nil {
		return api.Status{}, fmt.Errorf("cannot grow %s: %w: see loris status %s", d.Name, err, s.pool.name)
	}
	s.devices.disks.locate(hint)
	grown, _ := s.pool.member(d.ID)
	if grown.Size < d.Size+sizeDrift {
		watcher.Note(fmt.Sprintf("%s has no new space: enlarge %s first; a loop device also needs losetup -c", d.Name, hint.Path))
	} else {
		s.log.Info("device grown", "device", d.Name, "size", grown.Size)
	}
	return describePool(s, watcher), nil
}
