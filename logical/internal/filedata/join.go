package filedata

import (
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// alike groups the extents of a chunk that could be one: they lie alike in one placement,
// ask the same of it, and no snapshot tells them apart.
func alike(c *index.Catalog, id file.ID, extents []index.Extent) (groups [][]index.Extent) {
	type likeness struct {
		placement  chunk.ID
		shift      int
		constraint chunk.Constraint
		era        index.Era
	}
	found := map[likeness]int{}
	for _, e := range extents {
		key := likeness{e.Placement, e.Shift, e.Constraint, c.EraOf(id, e)}
		if _, ok := found[key]; !ok {
			found[key], groups = len(groups), append(groups, nil)
		}
		groups[found[key]] = append(groups[found[key]], e)
	}
	return groups
}

// joined returns the extent that takes the place of some that are alike. It is as young as
// the youngest of them, so nothing that looks for changes by their birth misses one.
func joined(group []index.Extent) index.Extent {
	all := group[0]
	for _, e := range group[1:] {
		all.Blocks, all.Birth = all.Blocks.Or(e.Blocks), max(all.Birth, e.Birth)
	}
	return all
}

// Joinable reports whether [Join] would change a chunk of a file.
func Joinable(c *index.Catalog, id file.ID, r index.Range) bool {
	return len(r.Extents) > 1 && len(alike(c, id, r.Extents)) < len(r.Extents)
}

// Join makes one of the extents of each of some chunks that are alike. No data moves. The
// caller holds the stable lock.
func Join(tx *txn.Tx, id file.ID, ranges []index.Range) error {
	defer tx.Manager().Reads.Block(id)()
	return Amend(tx, id, func(f *File) error {
		for _, r := range ranges {
			for _, group := range alike(tx.Catalog(), id, r.Extents) {
				if err := f.join(tx, r.Chunk, group); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (f *File) join(tx *txn.Tx, at chunk.Index, group []index.Extent) error {
	if len(group) == 1 {
		return nil
	}
	all := joined(group)
	pl, err := tx.PlacementOf(all)
	if err != nil {
		return err
	}
	refs, err := tx.RefCounts(pl.ID)
	if refs == nil {
		return err
	}
	youngest := slices.IndexFunc(group, all.Same)
	Exchange(refs, group[youngest], all)
	if err := f.replaceExtent(tx, at, group[youngest], all, pl); err != nil {
		return err
	}
	for _, e := range slices.Delete(group, youngest, youngest+1) {
		none := e
		none.Blocks = chunk.Bits{}
		Exchange(refs, e, none)
		if err := f.replaceExtent(tx, at, e, none, pl); err != nil {
			return err
		}
	}
	return StoreRefCounts(tx, pl, refs)
}
