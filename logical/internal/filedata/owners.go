package filedata

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// Picker returns some of the stored blocks of a placement.
type Picker func(*chunk.Placement) chunk.Bits

// AllOf picks all blocks of the placements that match.
func AllOf(match func(*chunk.Placement) bool) Picker {
	return func(pl *chunk.Placement) chunk.Bits {
		if match(pl) {
			return pl.Data
		}
		return chunk.Bits{}
	}
}

// Owners visits the files that need some of the picked blocks, or whose placements are
// lost. For blocks that only snapshots hold, that is the file in the oldest of them. It
// reads every range map.
func (s *Store) Owners(pick Picker, visit func(file.ID) error) error {
	x := s.m.Index.Lenient()
	var last file.ID
	var stopped bool
	catalog, seen := x.Catalog(), map[file.ID]bool{} // for the snapshots of the last file
	consider := func(owner, id file.ID, e index.Extent) error {
		if owner != last {
			clear(seen)
			last = owner
		}
		if seen[id] || id.Volume == 0 || catalog.Volumes[id.Volume].Destroyed {
			return nil
		}
		pl, err := x.Placement(e.Placement)
		if !index.IsDamage(err) && (pl == nil || pick(pl).And(pl.Stored(e.Source())).Empty()) {
			return err
		}
		seen[id] = true
		err = visit(id)
		stopped = err != nil
		return err
	}
	err := x.AllRanges(chunk.Region{}, func(id file.ID, r index.Range) (err error) {
		for i := 0; i < len(r.Extents) && err == nil; i++ {
			err = consider(id, id, r.Extents[i])
		}
		return err
	})
	if err != nil || stopped {
		return err
	}
	return x.AllDeadVersions(func(dead index.DeadVersion) error {
		_, e, ok, err := dead.Extent()
		if !ok {
			return err
		}
		owner := dead.File()
		return consider(owner, file.ID{Volume: catalog.Holder(owner.Volume, dead.Birth(), dead.Death), Number: owner.Number}, e)
	})
}
