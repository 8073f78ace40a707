package maint

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/physical"
)

const (
	// seekBlocks is how many blocks a disk reads in the time of a seek.
	seekBlocks file.Block = 320
	// A window is strewn if its gaps add one part in gapShare to the time that it takes to read.
	gapShare = 3
)

// strewn reports whether a disk that leaves overwritten blocks where they land has the
// window's rows far apart. The range maps cannot show that, so it asks the modules.
func (w *window) strewn(x *index.Index, v *devset.View) (bool, error) {
	// Asking could wake the disks, which a window with landed writes is to leave asleep.
	if landed, err := x.IsLanded(w.Window); landed || err != nil {
		return false, err
	}
	var lookups [chunk.MaxDevices][]physical.Lookup
	for _, r := range w.ranges {
		if placements(r.Extents) > 1 {
			continue
		}
		pl, err := x.PlacementOf(r.Extents[0])
		if err != nil {
			return false, err
		}
		strewing := filedata.Strewing(v, pl)
		for _, piece := range pl.Pieces {
			for lo, hi := range piece.Rows.Runs() {
				if strewing.Has(piece.Device) {
					lookups[piece.Device] = append(lookups[piece.Device], physical.Lookup{File: pl.File(piece.Shard), Span: pl.ID.Chunk.Span(lo, hi)})
				}
			}
		}
	}
	for n := range v.Online.All() {
		if sweeper, ok := v.Device(n).Module.(physical.Sweeper); ok && len(lookups[n]) > 0 {
			sweeper.Locate(lookups[n])
			if slowToRead(lookups[n]) {
				return true, nil
			}
		}
	}
	return false, nil
}

// slowToRead reports whether reading what was located, in order, wastes much on its gaps.
// One seek never counts, since even a new copy may have that.
func slowToRead(located []physical.Lookup) bool {
	var blocks, wasted, next file.Block
	for _, lookup := range located {
		for _, e := range lookup.Extents {
			if gap := e.Address - next; blocks > 0 && gap < 0 {
				wasted += seekBlocks
			} else if blocks > 0 {
				wasted += min(gap, seekBlocks)
			}
			blocks, next = blocks+e.Span.Len(), e.Address+e.Span.Len()
		}
	}
	return wasted >= 2*seekBlocks && gapShare*wasted > blocks
}
