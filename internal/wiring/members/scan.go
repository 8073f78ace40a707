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
		return slices.ContainsFunc(found, func(f Found) bool { return f.ID == h.ID && !IsReused(f.Err) || f.Path == h.Path && IsHung(f.Err) })
	})
	moved := slices.DeleteFunc(Moved(pool, absent), func(h state.Hint) bool {
		return slices.ContainsFunc(found, func(f Found) bool { return f.Ours() && device.Same(f.Path, h.Path) })
	})
	return append(found, Search(pool, moved, readOnly)...)
}

// Moved returns the new hints of those of some devices whose labels it finds. It only
// reads. A label that it finds twice is passed over, as one of the two is a copy. A reused
// disk counts only if no other has its label, so that the user learns why it is left alone.
func Moved(pool physical.PoolID, absent []state.Hint) (moved []state.Hint) {
	intact, reused := map[physical.DeviceID][]string{}, map[physical.DeviceID][]string{}
	for _, s := range labelsAt(candidates(absent)) {
		paths := intact
		if s.reused {
			paths = reused
		}
		same := func(other string) bool { return device.Same(s.path, other) }
		if s.label.Pool == pool && !slices.ContainsFunc(paths[s.label.Device], same) {
			paths[s.label.Device] = append(paths[s.label.Device], s.path)
		}
	}
	for _, hint := range absent {
		at := intact[hint.ID]
		if len(at) == 0 {
			at = reused[hint.ID]
		}
		if len(at) == 1 && !spec.IsBucket(hint.Path) {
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

// sighting is the label at a path, which is zero if there is none.
type sighting struct {
	path   string
	label  physical.Label
	reused bool
}

// labelsAt returns the labels that can be read in time.
func labelsAt(paths []string) (seen []sighting) {
	answers := make(chan sighting, len(paths))
	for _, path := range paths {
		go func() {
			label, err := peek(path)
			answers <- sighting{path, label, IsReused(err)}
		}()
	}
	late := time.After(scanTimeout)
	for range paths {
		select {
		case s := <-answers:
			seen = append(seen, s)
		case <-late:
			return seen
		}
	}
	return seen
}
