package metastore

import (
	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
)

// PageBlocks is the size of a page.
const PageBlocks file.Block = tree.PageSize / file.BlockSize

// twinned marks, in the first number of a place, a page that each of its devices has
// twice: at the same block of the index's file and of the twins' file.
const twinned uint64 = 1 << 62

// AllFiles returns the index's file, and the twins' file.
func AllFiles() []file.ID { return []file.ID{devset.IndexFile(), devset.IndexFile().Next()} }

// Files returns the physical files that hold a page on each of its devices.
func Files(at tree.Place) []file.ID {
	if at.A&twinned == 0 {
		return AllFiles()[:1]
	}
	return AllFiles()
}

// Span returns where a page lies in its files.
func Span(at tree.Place) file.Span {
	start := file.Block(min(at.A&^twinned, uint64(file.MaxBlock-PageBlocks)))
	return file.Span{Start: start, End: start + PageBlocks}
}

// Named returns the devices that a page was written to.
func Named(at tree.Place) chunk.Devices { return chunk.Devices(at.B) }

// Trusted returns the online devices that a page is sure to be on.
func Trusted(v *devset.View, at tree.Place) (set chunk.Devices) {
	for n := range (Named(at) & v.Online).All() {
		if !v.Device(n).Doubt.Contains(Span(at).Start) {
			set |= n.Set()
		}
	}
	return set
}

// deservesTwin reports whether a page on so many devices should lie twice on each. The
// loss of such a page would take much with it, or no other device could make up for it.
func deservesTwin(role tree.Role, devices int) bool {
	return role.Upper || devices == 1 || index.HoldsCatalog(role.From, role.To)
}

// Footprint measures the index on the online devices: what it takes on each, and about
// how many blocks one copy of it has. It asks only devices that may have pages, since another
// may be asleep.
func (s *Status) Footprint(v *devset.View) (taken [chunk.MaxDevices]file.Block, size file.Block) {
	var sum file.Block
	holders, among := NeedOf(&s.Metadata).Holders(v), v.Online
	if !s.Scattered {
		among = holders
	}
	for n := range among.All() {
		for i, in := range AllFiles() {
			info, _ := v.Device(n).Module.Stat(in) // a file that is not there takes nothing
			taken[n] += info.Blocks
			if i == 0 {
				sum, size = sum+info.Blocks, max(size, info.Blocks)
			}
		}
	}
	return taken, max(size, sum/file.Block(max(1, holders.Count())))
}
