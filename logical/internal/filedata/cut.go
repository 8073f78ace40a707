package filedata

import (
	"cmp"
	"errors"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
)

// Deleting or truncating a huge file would hold the writer lock for as long as its range
// map is. So a batch releases only so many entries, and then cuts the file: the rest of its
// range map is void at once, and is freed in steps.

// releasedAtOnce is how many extents a batch, or a later step, releases.
func releasedAtOnce(m *txn.Manager) int { return max(1, m.Limits.StepEntries/8) }

// punchStored takes a span out of a file's range map.
func (b *batch) punchStored(f *stagedFile, span file.Span) error {
	most := releasedAtOnce(b.m)
	own, mayCut := 0, b.tx.Features.Has(record.Cuts)
	var cut index.Cut
	err := b.tx.Ranges(f.ID, span, func(r index.Range) (err error) {
		// A small file is never worth a cut.
		if mayCut && b.released >= most && own > most/256 {
			mayCut, err = b.canCut(f.ID, span)
			if mayCut {
				cut = index.CutAt(r.Chunk)
				return index.Stop
			}
		}
		if err != nil {
			return err
		}
		own, b.released = own+1+len(r.Extents), b.released+1+len(r.Extents)
		return f.releaseRange(b.tx, r, r.Chunk.Within(span))
	})
	if err != nil || cut == 0 {
		return err
	}
	return b.cut(f, cut)
}

// canCut reports whether a file has nothing after a span.
func (b *batch) canCut(id file.ID, span file.Span) (last bool, err error) {
	after := file.Span{Start: span.End, End: file.MaxBlock}
	last = true
	err = b.tx.Ranges(id, after, func(r index.Range) error {
		last = r.Data().Or(r.Preallocated).And(r.Chunk.Within(after)).Empty()
		if last {
			return nil
		}
		return index.Stop
	})
	return last && err == nil, err
}

func (f *File) releaseRange(tx *txn.Tx, r index.Range, blocks chunk.Bits) error {
	for _, e := range r.Extents {
		if err := f.Release(tx, r.Chunk, e, blocks); err != nil {
			return err
		}
	}
	return f.Preallocate(tx, r, r.Preallocated.Minus(blocks), r.PreallocatedAs)
}

// cut voids the end of a file's range map.
func (b *batch) cut(f *stagedFile, cut index.Cut) error {
	kept, err := countBefore(b.tx, f.File, cut.Chunk())
	if err != nil {
		return err
	}
	if err := b.tx.ListCut(f.ID, true); err != nil {
		return err
	}
	b.m.Notifier.Work.Send()
	f.Blocks, f.Reserved, f.Saved = kept.Blocks, kept.Reserved, kept.Saved
	if err := b.moveCut(f.File, cut); err != nil {
		return err
	}
	for at, e := range f.edits { // which the batch has yet to store
		if !e.written.Empty() {
			err = cmp.Or(err, b.uncut(f.File, at.Span(0, chunk.Blocks)))
		}
	}
	return err
}

// moveCut stores a file's cut at once, as the batch's own lookups depend on it.
func (b *batch) moveCut(f *File, cut index.Cut) error {
	defer b.m.Reads.Block(f.ID)()
	f.Cut = cut
	return f.save(b.tx, b.tx.PutFile)
}

// countBefore returns the counts of a file's chunks before one. It reads the range map
// on the side of that chunk which is likely to be the shorter.
func countBefore(tx *txn.Tx, f *File, at chunk.Index) (counts file.Info, err error) {
	span, sign := file.Span{End: at.Block(0)}, file.Block(1)
	if at.Block(0) > f.Blocks+f.Reserved {
		counts, span, sign = f.Info, file.Span{Start: at.Block(0), End: file.MaxBlock}, -1
	}
	err = tx.Ranges(f.ID, span, func(r index.Range) error {
		counts.Reserved += sign * r.Preallocated.Count()
		for _, e := range r.Extents {
			counts.Blocks, counts.Saved = counts.Blocks+sign*e.Blocks.Count(), counts.Saved+sign*e.Saved
		}
		return nil
	})
	return counts, err
}

// uncut frees the void entries that are in the way of new ones for a span.
func (b *batch) uncut(f *File, span file.Span) error {
	_, end := chunk.Cover(span)
	if end <= f.Cut.Chunk() {
		return nil
	}
	if _, err := freeVoid(b.tx, f.ID, f.Cut.Chunk(), end, func() bool { return true }); err != nil {
		return err
	}
	return b.moveCut(f, index.CutAt(end))
}

// freeVoid frees a file's void entries from one chunk up to another, and reports whether
// it got to the end.
func freeVoid(tx *txn.Tx, id file.ID, first, end chunk.Index, more txn.Budget) (done bool, err error) {
	done = true
	uncounted := &File{ID: id}
	err = tx.StoredRanges(id, first, end, func(r index.Range) error {
		if err := uncounted.releaseRange(tx, r, chunk.Full()); err != nil {
			return err
		}
		return more.Spend(&done)
	})
	return done, err
}

// FreeCuts is one step of freeing the void entries of all files. It reports whether it
// has found any. The caller holds the stable lock, and takes a checkpoint afterwards.
func FreeCuts(tx *txn.Tx, more txn.Budget) (found bool, err error) {
	left := releasedAtOnce(tx.Manager())
	return freeCuts(tx, func() bool {
		left--
		return left > 0 && more()
	})
}

// FinishCuts frees all void entries. That must come before a snapshot, which would hold them.
func FinishCuts(tx *txn.Tx) error {
	if !tx.HasCuts() {
		return nil
	}
	return tx.Manager().Reads.Exclude(func() error {
		_, err := freeCuts(tx, func() bool { return true })
		return err
	})
}

// freeCuts leaves out a file that damage holds up until a repair, and one whose volume is
// being rolled back, which may give it its entries again.
func freeCuts(tx *txn.Tx, more txn.Budget) (found bool, err error) {
	if !tx.HasCuts() {
		return false, nil
	}
	defer tx.NoteCuts()
	err = tx.Lenient().CutFiles(file.ID{}, func(id file.ID) error {
		if v := tx.Catalog().Volumes[id.Volume]; v.Target != 0 {
			return nil
		}
		done, err := freeCut(tx, id, more)
		if index.IsDamage(err) {
			return nil
		}
		found = true
		if err != nil || !done {
			return cmp.Or(err, index.Stop)
		}
		return more.Spend(&done)
	})
	return found, err
}

func freeCut(tx *txn.Tx, id file.ID, more txn.Budget) (done bool, err error) {
	cut, err := tx.CutOf(id)
	if err != nil {
		return false, err
	}
	done, err = freeVoid(tx, id, cut.Chunk(), chunk.MaxIndex, more)
	if err != nil || !done {
		return false, err
	}
	f, err := tx.File(id)
	if err == nil {
		f.Cut = 0
		err = tx.AmendFile(id, f)
	}
	if err != nil && !errors.Is(err, file.ErrNotFound) {
		return false, err
	}
	return true, tx.ListCut(id, false)
}
