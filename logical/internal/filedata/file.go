package filedata

import (
	"errors"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
)

// File is a file whose range map is being changed. Its counts reach the index when it
// is saved.
type File struct {
	index.File
	ID      file.ID
	policy  *file.Policy // with its defaults; nil until it is needed
	landing bool         // the blocks that it releases have landed, and are to be folded with the rest
	counted file.Block   // what its volume counts it as using
}

// Open returns a file, or [file.ErrNotFound].
func Open(tx *txn.Tx, id file.ID) (*File, error) {
	entry, err := tx.File(id)
	return &File{File: entry, ID: id, counted: entry.Used()}, err
}

// Amend changes a file in ways that its snapshots may see too, unless it is gone or its
// volume takes no changes.
func Amend(tx *txn.Tx, id file.ID, change func(*File) error) error {
	if !tx.Catalog().Volumes[id.Volume].Writable() {
		return nil
	}
	f, err := Open(tx, id)
	if errors.Is(err, file.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := change(f); err != nil {
		return err
	}
	return f.save(tx, tx.AmendFile)
}

// Policy returns the file's policy with its volume's defaults.
func (f *File) Policy(tx *txn.Tx) (file.Policy, error) {
	if f.policy == nil {
		policy, err := tx.EffectivePolicy(f.ID)
		if err != nil {
			return file.Policy{}, err
		}
		f.policy = &policy
	}
	return *f.policy, nil
}

func (f *File) save(tx *txn.Tx, put func(file.ID, index.File) error) error {
	if err := put(f.ID, f.File); err != nil {
		return err
	}
	grown := f.Used() - f.counted
	f.counted = f.Used()
	return tx.AddUsed(f.ID.Volume, grown)
}

// PutExtent replaces a version of one of the file's extents, which lies in a placement.
// It lists the chunk for merging if that may now lie in parts. The reference counts are the
// caller's business.
func (f *File) PutExtent(tx *txn.Tx, at chunk.Index, old, next index.Extent, pl *chunk.Placement) error {
	var err error
	switch {
	case old.Blocks.Empty():
		err = f.markIfSplit(tx, at, next)
	case Strewing(tx.Devices.View(), pl) != 0 && tx.Features.Has(record.SplitList):
		tx.Manager().Notifier.Mergeable.Send()
		err = tx.SetSplit(index.WindowOf(f.ID, at), true)
	}
	if err != nil {
		return err
	}
	return f.replaceExtent(tx, at, old, next, pl)
}

func (f *File) replaceExtent(tx *txn.Tx, at chunk.Index, old, next index.Extent, pl *chunk.Placement) error {
	next.Saved = pl.Saved(next.Source())
	if next == old {
		return nil
	}
	if err := tx.PutExtent(f.ID, at, next); err != nil {
		return err
	}
	f.Blocks += next.Blocks.Count() - old.Blocks.Count()
	f.Saved += next.Saved - old.Saved
	return nil
}

// Preallocate changes which holes of a chunk have space set aside.
func (f *File) Preallocate(tx *txn.Tx, old index.Range, holes chunk.Bits, raid file.RAID) error {
	if err := tx.SetPreallocated(f.ID, old, holes, raid); err != nil {
		return err
	}
	f.Reserved += holes.Count() - old.Preallocated.Count()
	return nil
}

// Release takes blocks out of one of the file's extents. They go to the snapshots that
// hold them, and are otherwise freed unless a clone has them.
func (f *File) Release(tx *txn.Tx, at chunk.Index, e index.Extent, blocks chunk.Bits) error {
	return f.release(tx, at, e, blocks, tx.Frozen(f.ID, e))
}

// Discard takes blocks out of one of the file's extents, and out of its snapshots too.
func (f *File) Discard(tx *txn.Tx, at chunk.Index, e index.Extent, blocks chunk.Bits) error {
	return f.release(tx, at, e, blocks, false)
}

func (f *File) release(tx *txn.Tx, at chunk.Index, e index.Extent, blocks chunk.Bits, retire bool) error {
	gone, rest := e, e
	gone.Blocks, rest.Blocks = e.Blocks.And(blocks), e.Blocks.Minus(blocks)
	if gone.Blocks.Empty() {
		return nil
	}
	pl, err := tx.PlacementOf(e)
	if err != nil {
		return err
	}
	refs, err := tx.RefCountsOf(e)
	if err != nil {
		return err
	}
	Exchange(refs, e, rest)
	if retire {
		before, after, err := tx.RetireExtent(f.ID, at, gone)
		if err != nil {
			return err
		}
		Exchange(refs, before, after)
	}
	// A reader may have missed the extent that replaces the blocks, or may still have this one.
	reads := &tx.Manager().Reads
	reads.Invalidate(f.ID)
	err = f.replaceExtent(tx, at, e, rest, pl)
	reads.Invalidate(f.ID)
	if err != nil {
		return err
	}
	if rest.Blocks.Empty() && refs.Live() > 0 && !refs.Referenced().And(gone.Source()).Empty() && !retire {
		tx.Manager().Notifier.Mergeable.Send() // a clone may now have the blocks to itself
	}
	if refs.Owners() > refs.Live() && 2*rest.Blocks.Count() <= pl.Contents().Count() {
		if err := markCold(tx, pl, chunk.Region{File: f.ID, Chunk: at}); err != nil {
			return err
		}
	}
	return storeRefCounts(tx, pl, refs, f.landing && refs.Owners() == 1 && refs.Live() == 1)
}
