package fsck

import (
	"bytes"
	"hash/maphash"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// extentsInMemory is about how many references are gathered at once. A pool with more
// is gone through several times.
const extentsInMemory = 2 << 20

// reference is what an extent adds to the reference counts of its placement.
type reference struct {
	constraint chunk.Constraint
	blocks     chunk.Bits
}

// eachExtent visits the live extents and the dead ones.
func eachExtent(x *index.Index, visit func(index.Extent)) error {
	err := x.AllRanges(chunk.Region{}, func(_ file.ID, r index.Range) error {
		for _, e := range r.Extents {
			visit(e)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return x.AllDeadVersions(func(dead index.DeadVersion) error {
		_, e, ok, err := dead.Extent()
		if ok {
			visit(e)
		}
		return err
	})
}

// recountReferences works out all reference counts anew, and frees what has none.
func recountReferences(tx *txn.Tx) error {
	var extents uint64
	if err := eachExtent(tx.Index, func(index.Extent) { extents++ }); err != nil {
		return err
	}
	seed, parts := maphash.MakeSeed(), 1+extents/extentsInMemory
	for part := range parts {
		if err := recountPart(tx, func(id chunk.ID) bool { return maphash.Comparable(seed, id)%parts == part }); err != nil {
			return err
		}
	}
	return tx.Shared(func(id chunk.ID) error {
		if pl, err := tx.Placement(id); pl != nil || err != nil {
			return err
		}
		return tx.SetRefCounts(id, nil)
	})
}

func recountPart(tx *txn.Tx, within func(chunk.ID) bool) error {
	references := map[chunk.ID][]reference{}
	err := eachExtent(tx.Index, func(e index.Extent) {
		if within(e.Placement) {
			references[e.Placement] = append(references[e.Placement], reference{e.Constraint, e.Source()})
		}
	})
	if err != nil {
		return err
	}
	return tx.Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		if !within(pl.ID) {
			return nil
		}
		var refs chunk.RefCounts
		for _, ref := range references[pl.ID] {
			refs.Add(ref.constraint, ref.blocks, 1)
		}
		stored, err := tx.RefCounts(pl.ID)
		if err != nil {
			return err
		}
		needed := refs.Referenced()
		unshared := stored == nil && refs.Owners() == 1 && refs.Live() == 1 && needed == pl.Contents()
		if unshared || stored != nil && bytes.Equal(stored.Encode(), refs.Encode()) && pl.Trimmed(needed).Data == pl.Data && pl.Lost.Empty() {
			return nil
		}
		return filedata.StoreRefCounts(tx, pl, &refs)
	})
}

// files gives every range map and attribute a file, and makes the counts of files and
// volumes right.
func (r *Repair) files(tx *txn.Tx) error {
	restored := map[file.ID]bool{}
	err := tx.RestoreFiles(func(id file.ID) error {
		restored[id] = true
		return nil
	})
	if err != nil {
		return err
	}
	used := map[file.VolumeID]file.Block{}
	err = tx.Files(file.ID{}, func(id file.ID, f index.File) (err error) {
		tx.Manager().UseNumber(id.Number)
		if tx.Catalog().Volumes[id.Volume].Writable() {
			f, err = r.recountFile(tx, id, f, restored[id])
			used[id.Volume] += f.Used()
		}
		return err
	})
	for _, v := range tx.Catalog().Volumes {
		if err == nil && v.Writable() {
			err = tx.AddUsed(v.ID, used[v.ID]-v.Used())
		}
	}
	return err
}

func (r *Repair) recountFile(tx *txn.Tx, id file.ID, old index.File, restored bool) (index.File, error) {
	policy, err := tx.EffectivePolicy(id)
	if err != nil {
		return old, err
	}
	if old.Cut != 0 {
		if err := tx.ListCut(id, true); err != nil {
			return old, err
		}
	}
	f, astray, end := old, false, file.Block(0)
	f.Blocks, f.Reserved, f.Saved = 0, 0, 0
	err = tx.Ranges(id, file.Whole(), func(found index.Range) error {
		f.Reserved += found.Preallocated.Count()
		for _, e := range found.Extents {
			pl, err := tx.PlacementOf(e)
			if err != nil {
				return err
			}
			f.Blocks, f.Saved = f.Blocks+e.Blocks.Count(), f.Saved+e.Saved
			end = max(end, found.Chunk.Block(e.Blocks.End()))
			astray = astray || min(pl.Coding.RAID.Spare, e.Constraint.Redundancy) < policy.RAID.Spare
		}
		return nil
	})
	if err != nil {
		return old, err
	}
	switch {
	case restored && f.Blocks > 0:
		f.Size = end.Bytes()
		r.lose(tx, id, "its exact size; it now ends with its last block of data")
	case restored:
		r.report(id, "its size, if it had one")
	case f.Blocks < old.Blocks:
		r.lose(tx, id, zeroed(old.Blocks-f.Blocks))
	}
	if astray && !tx.Catalog().Volumes[id.Volume].NewDefault {
		if err := tx.SetPending(id, true); err != nil {
			return old, err
		}
	}
	return f, tx.AmendFile(id, f)
}
