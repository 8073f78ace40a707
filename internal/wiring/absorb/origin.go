package absorb

import (
	"slices"

	"loris/internal/wiring/mounts"
	"loris/internal/wiring/topology"
)

// LiesInPool reports whether a folder's files are stored in a pool, however indirectly.
func LiesInPool(folder, pool string) bool {
	for _, device := range topology.Filesystems(folder, func(string) []string { return nil }) {
		found, _ := mounts.Of(device) // Filesystems has just read the same table
		if slices.ContainsFunc(found, func(m mounts.Mount) bool { return m.Pool() == pool }) {
			return true
		}
	}
	return false
}
