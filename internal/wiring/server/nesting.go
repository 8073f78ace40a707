package server

import (
	"fmt"
	"slices"

	"loris/internal/lib/printable"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/internal/wiring/topology"
)

// checkOutside refuses a device whose data would be stored in its own pool. A write to
// it would wait for the pool, which would be waiting for that write.
func (r *roster) checkOutside(path string) error {
	served := r.mounts.served()
	if spec.IsBucket(path) || len(served) == 0 {
		return nil
	}
	home := r.record.lock.Home()
	under := topology.Filesystems(path, func(pool string) []string { return devicePaths(home, pool) })
	for _, m := range served {
		// The kernel may have given the number of a mount that has ended to another.
		if !m.ended() && slices.Contains(under, m.device) {
			return fmt.Errorf("%s lies in pool %s itself, through its mount on %s, and the pool cannot store its own device: "+
				"use a disk, or an image on another filesystem", path, r.pool.name, printable.Text(m.dir))
		}
	}
	return nil
}

// devicePaths returns where a pool's devices were last seen, if the state folder knows the pool.
func devicePaths(home state.Home, pool string) (paths []string) {
	name, err := state.ParseName(pool)
	if err != nil {
		return nil
	}
	record, _ := home.Folder(name).Load()
	for _, hint := range record.Devices {
		paths = append(paths, hint.Path)
	}
	return paths
}
