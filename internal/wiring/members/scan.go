package members

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
	"loris/physical/device"
)

// SearchVariable holds patterns, with colons between, of the paths at which to look
// for devices that have moved. It takes the place of the system's block devices.
const SearchVariable = "LORIS_SEARCH"

// scanTimeout is how long a disk has to wake and show its label.
const scanTimeout = 20 * time.Second

// Find is [Search], and also looks elsewhere for the devices that it misses.
func Find(pool physical.PoolID, hints []state.Hint, readOnly bool) Findings {
	found := Search(pool, hints, readOnly)
	absent := slices.DeleteFunc(slices.Clone(hints), func(h state.Hint) bool {
		return slices.ContainsFunc(found, func(f Found) bool { return f.ID == h.ID })
	})
	return append(found, Search(pool, Moved(pool, absent), readOnly)...)
}

// Moved returns the new hints of those of some devices whose labels it finds. It only
// reads. A label that it finds twice is passed over, as one of the two is a copy.
func Moved(pool physical.PoolID, absent []state.Hint) (moved []state.Hint) {
	paths := map[physical.DeviceID][]string{}
	for path, label := range labelsAt(candidates(absent)) {
		same := func(other string) bool { return device.Same(path, other) }
		if label.Pool == pool && !slices.ContainsFunc(paths[label.Device], same) {
			paths[label.Device] = append(paths[label.Device], path)
		}
	}
	for _, hint := range absent {
		if at := paths[hint.ID]; len(at) == 1 && !spec.IsBucket(hint.Path) {
			hint.Path = at[0]
			moved = append(moved, hint)
		}
	}
	return moved
}

// candidates wakes no disk for the sake of a missing image or bucket.
func candidates(absent []state.Hint) (paths []string) {
	patterns, limited := os.LookupEnv(SearchVariable)
	switch {
	case limited && slices.ContainsFunc(absent, func(h state.Hint) bool { return !spec.IsBucket(h.Path) }):
		for _, pattern := range filepath.SplitList(patterns) {
			if matches, err := filepath.Glob(pattern); err == nil && filepath.IsAbs(pattern) {
				paths = append(paths, matches...)
			}
		}
	case !limited && slices.ContainsFunc(absent, wasBlockDevice):
		paths = blockDevices("/sys/class/block")
	}
	return paths
}

func wasBlockDevice(h state.Hint) bool {
	return strings.HasPrefix(h.Path, "/dev/") && !strings.HasPrefix(h.Path, "/dev/shm/")
}

// blockDevices lists those in a folder of sysfs that could be a pool's. A device that
// has partitions, or is part of another, may show a label that is theirs. Opening a
// drive for discs can close its tray.
func blockDevices(sysfs string) (paths []string) {
	entries, _ := os.ReadDir(sysfs) // without sysfs, the known paths must do
	for _, entry := range entries {
		name := entry.Name()
		size, _ := os.ReadFile(filepath.Join(sysfs, name, "size"))
		partitions, _ := filepath.Glob(filepath.Join(sysfs, name, name+"*", "partition"))
		holders, _ := os.ReadDir(filepath.Join(sysfs, name, "holders"))
		if strings.Trim(string(size), "0\n") != "" && len(partitions)+len(holders) == 0 &&
			!strings.HasPrefix(name, "sr") && !strings.HasPrefix(name, "fd") {
			paths = append(paths, "/dev/"+strings.ReplaceAll(name, "!", "/"))
		}
	}
	return paths
}

// labelsAt returns the labels that can be read in time, by path.
func labelsAt(paths []string) map[string]physical.Label {
	type answer struct {
		path  string
		label physical.Label
	}
	answers := make(chan answer, len(paths))
	for _, path := range paths {
		go func() {
			label, _ := peek(path) // most have none
			answers <- answer{path, label}
		}()
	}
	labels, late := map[string]physical.Label{}, time.After(scanTimeout)
	for range paths {
		select {
		case a := <-answers:
			labels[a.path] = a.label
		case <-late:
			return labels
		}
	}
	return labels
}
