package fsck

import (
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// unmapped returns how many more blocks a file's entry counts than its range map has.
func unmapped(x *index.Index, id file.ID, f index.File) (file.Block, error) {
	missing := f.Blocks
	if missing == 0 {
		return 0, nil
	}
	err := x.Ranges(id, file.Whole(), func(r index.Range) error {
		missing -= r.Data().Count()
		return nil
	})
	return missing, err
}

// remap puts back lost extents. A placement bears the number of the file and the chunk
// that it was written for, so one that has lost its only extent shows where that was.
func (r *Repair) remap(tx *txn.Tx) error {
	if !r.entriesLost {
		return nil
	}
	gaps, ownerless, err := findGaps(tx.Index)
	if err != nil || len(gaps) == 0 {
		return err
	}
	err = eachExtent(tx.Index, func(e index.Extent) { delete(ownerless, e.Placement) })
	if err != nil {
		return err
	}
	for _, g := range gaps {
		g.placements = slices.DeleteFunc(g.placements, func(pl *chunk.Placement) bool { return !ownerless[pl.ID] })
		if err := r.fill(tx, g); err != nil {
			return err
		}
	}
	return nil
}

// gap is what a live file's range map lacks.
type gap struct {
	id         file.ID
	size       int64
	blocks     file.Block
	placements []*chunk.Placement // that were written for it, and have one live owner each
}

// findGaps returns the gaps, and the set of their placements.
func findGaps(x *index.Index) (gaps []gap, placements map[chunk.ID]bool, err error) {
	placements = map[chunk.ID]bool{}
	err = x.Files(file.ID{}, func(id file.ID, f index.File) error {
		if !x.Catalog().Volumes[id.Volume].Writable() {
			return nil
		}
		missing, err := unmapped(x, id, f)
		if err != nil || missing <= 0 {
			return err
		}
		g := gap{id: id, size: f.Size, blocks: missing}
		err = x.Placements(chunk.ID{Stream: id.Number}, func(pl *chunk.Placement) error {
			if pl.ID.Stream != id.Number {
				return index.Stop
			}
			refs, err := x.RefCounts(pl.ID)
			if refs == nil {
				g.placements, placements[pl.ID] = append(g.placements, pl), true
			}
			return err
		})
		gaps = append(gaps, g)
		return err
	})
	return gaps, placements, err
}

// fits reports whether the placements have just the blocks that the file lacks.
func (g gap) fits(x *index.Index) (bool, error) {
	left, taken := g.blocks, map[chunk.Index]chunk.Bits{}
	for _, pl := range g.placements {
		at, blocks := pl.ID.Chunk, pl.Contents()
		mapped, err := x.Range(g.id, at)
		if err != nil {
			return false, err
		}
		if !blocks.And(mapped.Data().Or(taken[at])).Empty() || at.Block(blocks.End()) > file.BlocksFor(g.size) {
			return false, nil
		}
		left, taken[at] = left-blocks.Count(), taken[at].Or(blocks)
	}
	return left == 0, nil
}

// birth returns the epoch of the oldest snapshot since which the file has had the same gap.
func (g gap) birth(x *index.Index) index.Epoch {
	c := x.Catalog()
	birth := c.Volumes[g.id.Volume].Epoch
	for _, s := range slices.Backward(c.Living[g.id.Volume]) {
		then := file.ID{Volume: s.ID, Number: g.id.Number}
		f, err := x.File(then)
		if err != nil {
			break
		}
		missing, err := unmapped(x, then, f)
		if err != nil || missing != g.blocks {
			break
		}
		birth = c.Snapshots[s.ID].Epoch
	}
	return birth
}

// fill gives a file an extent for each of a gap's placements, if they fit.
func (r *Repair) fill(tx *txn.Tx, g gap) error {
	fits, err := g.fits(tx.Index)
	if !fits {
		return err
	}
	policy, err := tx.EffectivePolicy(g.id)
	if err != nil {
		return err
	}
	birth, constraint := g.birth(tx.Index), placer.Constraint(tx.Devices.View(), policy)
	for _, pl := range g.placements {
		e := index.Extent{Placement: pl.ID, Birth: birth, Blocks: pl.Contents(), Constraint: constraint, Saved: pl.Saved(pl.Contents())}
		if err := tx.PutExtent(g.id, pl.ID.Chunk, e); err != nil {
			return err
		}
	}
	r.remapped[g.id] = birth
	return nil
}

// reportRemapped comes after the losses that are certain, as only a file's first is
// reported. Clones can have moved blocks from where they were written, so a range map that
// fits is not sure to be right.
func (r *Repair) reportRemapped(tx *txn.Tx) error {
	const what = "its map of blocks, which has been rebuilt; the data is probably whole, but check it"
	for _, id := range slices.SortedFunc(maps.Keys(r.remapped), file.ID.Compare) {
		r.lose(tx, id, what)
		r.loseInSnapshots(tx, id, r.remapped[id], index.Now, what)
	}
	return nil
}

// snapshots names the files of snapshots whose range maps have lost extents. Only their
// counts of blocks show that, so it must come before those are corrected.
func (r *Repair) snapshots(tx *txn.Tx) error {
	if !r.entriesLost {
		return nil
	}
	c := tx.Catalog()
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		s := c.Snapshots[id]
		if s.Destroyed {
			continue
		}
		err := tx.Files(file.ID{Volume: id}, func(id file.ID, f index.File) error {
			missing, err := unmapped(tx.Index, id, f)
			if err == nil && missing > 0 {
				r.loseInSnapshot(tx, s, id.Number, zeroed(missing))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func zeroed(blocks file.Block) string {
	return fmt.Sprintf("%s of data, which now read as zeros", size(blocks))
}
