package topology

import (
	"path/filepath"
	"slices"
)

// LoopsSharing returns the loop devices that show some blocks of the device at a path,
// but for itself and those that it lies on. The kernel's exclusive open does not know of them.
func LoopsSharing(path string) (loops []string) {
	own := FootprintOf(path)
	folders, _ := filepath.Glob(filepath.Join(string(systemSysfs), "block/loop*/loop"))
	for _, folder := range folders {
		loop, ok := deviceIn(filepath.Dir(folder))
		under := slices.ContainsFunc(own.regions, func(r region) bool { return r.identity == loop.identity })
		if ok && !under && systemSysfs.footprint(loop).Overlaps(own) {
			loops = append(loops, loop.path)
		}
	}
	return loops
}
