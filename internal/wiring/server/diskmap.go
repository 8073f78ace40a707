package server

import (
	"fmt"
	"slices"
	"sync"

	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/internal/wiring/topology"
	"loris/logical"
	"loris/physical"
)

// diskMap knows which disks a pool's devices lie on. It finds that out when a device is
// opened, so that status need ask no device, and a path that changes later does no harm.
type diskMap struct {
	mu         sync.Mutex
	footprints map[physical.DeviceID]topology.Footprint
}

// locate notes where a device lies that has just been opened.
func (m *diskMap) locate(hint state.Hint) {
	footprint := footprintOf(hint.Path)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.footprints == nil {
		m.footprints = map[physical.DeviceID]topology.Footprint{}
	}
	m.footprints[hint.ID] = footprint
}

func footprintOf(path string) topology.Footprint {
	if spec.IsBucket(path) {
		return topology.Footprint{}
	}
	return topology.FootprintOf(path)
}

// footprint returns that of a device. One that is away has none, as something else may
// have its place by now.
func (m *diskMap) footprint(d logical.Device) topology.Footprint {
	m.mu.Lock()
	defer m.mu.Unlock()
	if isAway(d.State) {
		return topology.Footprint{}
	}
	return m.footprints[d.ID]
}

// shared returns the disks that hold more than one of the devices that take new data.
func (m *diskMap) shared(devices []logical.Device) (shared []api.SharedDisk) {
	devices = slices.DeleteFunc(slices.Clone(devices), func(d logical.Device) bool { return d.Leaving })
	for _, d := range devices {
		for _, disk := range m.footprint(d).Disks() {
			names := m.namesOn(disk, devices)
			// Volumes of one array share all its disks, which is said once.
			listed := slices.ContainsFunc(shared, func(s api.SharedDisk) bool { return slices.Equal(s.Devices, names) })
			if len(names) > 1 && !listed {
				shared = append(shared, api.SharedDisk{Disk: disk.Path, Devices: names})
			}
		}
	}
	return shared
}

func (m *diskMap) namesOn(disk topology.Disk, devices []logical.Device) (names []logical.DeviceName) {
	for _, d := range devices {
		if slices.ContainsFunc(m.footprint(d).Disks(), disk.Is) {
			names = append(names, d.Name)
		}
	}
	return names
}

// checkApart refuses new devices that share blocks with each other, or with a member.
func (m *diskMap) checkApart(devices []spec.Device, members []logical.Device) error {
	var footprints []topology.Footprint
	for _, d := range devices {
		footprint := footprintOf(d.Path)
		if i := slices.IndexFunc(footprints, footprint.Overlaps); i >= 0 {
			return fmt.Errorf("%s shares blocks with %s, so each would overwrite the other: leave one of them out", d.Path, devices[i].Path)
		}
		for _, member := range members {
			if footprint.Overlaps(m.footprint(member)) {
				return fmt.Errorf("%s shares blocks with the pool's device %s, and would overwrite it: choose another device", d.Path, member.Name)
			}
		}
		footprints = append(footprints, footprint)
	}
	return nil
}
