package fsck

import (
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// verdict is what reading a placement has found wrong with its contents.
type verdict struct {
	gone     chunk.Bits // beyond saving
	disputed chunk.Bits // of which one version has been kept
}

// contents reads all data, and takes what is gone out of the files and snapshots.
func (r *Repair) contents(tx *txn.Tx) error {
	verdicts, err := r.readAll(tx)
	if err != nil {
		return err
	}
	err = tx.AllRanges(chunk.Region{}, func(id file.ID, found index.Range) error { return r.trimRange(tx, verdicts, id, found) })
	if err != nil {
		return err
	}
	unheld := false
	err = tx.AllDeadVersions(func(dead index.DeadVersion) error {
		if !held(tx.Catalog(), dead) {
			unheld = true
			return tx.DeleteDead(dead)
		}
		at, e, ok, err := dead.Extent()
		if !ok {
			return err
		}
		kept, what, err := trimmed(tx, verdicts, at, e)
		if what != "" {
			r.loseInSnapshots(tx, dead.File(), dead.Birth(), dead.Death, what)
		}
		if err != nil {
			return err
		}
		kept.Constraint.Hint = chunk.NoHint
		return tx.AmendDead(dead, at, kept)
	})
	if unheld {
		r.report(file.ID{}, "one or more snapshots, whose entries were lost")
	}
	return err
}

// readAll reads every piece, and makes each placement say what can be read of it.
func (r *Repair) readAll(tx *txn.Tx) (verdicts map[chunk.ID]verdict, err error) {
	m, v := tx.Manager(), tx.Devices.View()
	verdicts = map[chunk.ID]verdict{}
	var read, total file.Block
	for _, blocks := range tx.Totals().Held {
		total += blocks
	}
	var in devset.Inspector
	inspect := func() error {
		read += in.Blocks()
		r.progress(read, total)
		for _, found := range in.Run(m.Devices) {
			verdict, err := r.judge(tx, found)
			if err != nil {
				return err
			}
			if !verdict.gone.Or(verdict.disputed).Empty() {
				verdicts[found.ID] = verdict
			}
		}
		return nil
	}
	err = tx.Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		m.UseNumber(pl.ID.Stream)
		in.Add(v, pl)
		if in.Blocks() < inspectedBlocks && in.Chunks() < m.Limits.MoveChunks {
			return nil
		}
		return inspect()
	})
	if err != nil {
		return nil, err
	}
	return verdicts, inspect()
}

func (r *Repair) judge(tx *txn.Tx, found devset.Inspection) (result verdict, err error) {
	m, v, old := tx.Manager(), tx.Devices.View(), found.Placement
	audit, err := m.Codec.Audit(found.Buffer, found.Copies)
	if err != nil {
		return result, err
	}
	r.needsScrub = r.needsScrub || len(found.Bad)+len(audit.Outvoted) > 0
	next := old.Clone()
	next.Pieces = slices.DeleteFunc(next.Pieces, func(piece chunk.Piece) bool { return !v.All.Has(piece.Device) })
	if r.force || next.Devices()&^v.Readable == 0 { // or a device that is away may settle it
		result.disputed = old.Shape().Blocks(chunk.AnyShard, audit.Disputed)
		keepOneVersion(next, found.Copies, audit.Disputed)
	}
	buffer := found.Buffer
	if buffer.GoodBlocks() != old.Data { // parity or a broken device may have the rest
		buffer = stripe.New(next, next.Data, nil)
		buffer.WantBlocks(next.Data)
		if err := m.Devices.Fill([]*stripe.Buffer{buffer}, devset.Again); err != nil {
			return result, err
		}
	}
	unread := next.Data.Minus(buffer.GoodBlocks()).Or(undecodable(m.Codec, buffer))
	next.Lost = unread
	if !r.force {
		next.Lost = unread.Minus(heldByAbsent(v, next, buffer))
	}
	result.gone = next.Lost.Or(next.Compressed.And(next.Lost.Frames()))
	if !result.gone.Or(result.disputed).Empty() {
		if err := r.stillThere(v, old.Devices()); err != nil {
			return result, err
		}
	}
	next.Cached = chunk.Cached{} // which may have another version
	if err := tx.SetPlacement(old, next); err != nil {
		return result, err
	}
	return result, tx.Vacate(old, next)
}

// keepOneVersion leaves of some rows the first copy of each data shard, and no parity.
func keepOneVersion(pl *chunk.Placement, copies []stripe.Copy, rows chunk.Bits) {
	for shard := range pl.Coding.Shards() {
		left := rows
		for _, c := range copies {
			if kept := c.Rows.And(left); c.Shard == shard && shard < pl.Coding.DataShards() {
				pl.Drop(shard, ^c.Device.Set(), kept)
				left = left.Minus(kept)
			}
		}
		if shard >= pl.Coding.DataShards() {
			pl.Drop(shard, chunk.AllDevices, rows)
		}
	}
}

// undecodable returns the stored blocks of the frames that a buffer has, but that cannot
// be decompressed.
func undecodable(codec *stripe.Codec, b *stripe.Buffer) (blocks chunk.Bits) {
	good := b.GoodBlocks()
	for rest := b.Compressed; !rest.Empty(); {
		frame := chunk.Frame(rest.First())
		if stored := b.Data.And(frame); stored.Minus(good).Empty() && codec.Decompress(b, rest.And(frame), make([][]byte, chunk.Blocks), 0) != nil {
			blocks = blocks.Or(stored)
		}
		rest = rest.Minus(frame)
	}
	return blocks
}

// heldByAbsent returns the blocks that could be read if the devices that are away returned.
func heldByAbsent(v *devset.View, pl *chunk.Placement, read *stripe.Buffer) chunk.Bits {
	if pl.Devices()&^v.Readable == 0 {
		return chunk.Bits{}
	}
	hoped := pl.Clone()
	for _, bad := range read.Bad {
		hoped.Drop(bad.Shard, bad.Device.Set(), bad.Rows)
	}
	return pl.Data.Minus(hoped.Unreadable(chunk.AllDevices))
}

// trimmed returns an extent without the blocks that are gone, and what it has lost, if anything.
func trimmed(tx *txn.Tx, verdicts map[chunk.ID]verdict, at chunk.Index, e index.Extent) (kept index.Extent, what string, err error) {
	pl, err := tx.Placement(e.Placement)
	if err != nil {
		return e, "", err
	}
	kept, found := e, verdicts[e.Placement]
	kept.Blocks = chunk.Bits{}
	if pl != nil {
		kept.Blocks = e.Source().And(pl.Contents()).Minus(found.gone).Shifted(-e.Shift)
	}
	switch gone := e.Blocks.Minus(kept.Blocks); {
	case !gone.Empty():
		what = fmt.Sprintf("data from byte %d on, which now reads as zeros in part or in whole", at.Block(gone.First()).Bytes())
	case !pl.Stored(e.Source()).And(found.disputed).Empty():
		what = "all but one of its copies that disagreed; the one that is kept may be wrong"
	}
	return kept, what, nil
}

// trimRange makes the extents of a live chunk fit their placements and each other.
func (r *Repair) trimRange(tx *txn.Tx, verdicts map[chunk.ID]verdict, id file.ID, found index.Range) error {
	newestFirst := slices.SortedStableFunc(slices.Values(found.Extents), func(a, b index.Extent) int { return cmp.Compare(b.Birth, a.Birth) })
	var taken chunk.Bits
	for _, e := range newestFirst {
		kept, what, err := trimmed(tx, verdicts, found.Chunk, e)
		if err != nil {
			return err
		}
		if what != "" {
			r.lose(tx, id, what)
			r.loseInSnapshots(tx, id, e.Birth, index.Now, what)
		}
		kept.Blocks = kept.Blocks.Minus(taken)
		kept.Constraint.Hint = max(kept.Constraint.Hint, chunk.NewHint(0, false))
		taken = taken.Or(kept.Blocks)
		kept.Saved = min(kept.Saved, kept.Blocks.Count())
		if err := tx.PutExtent(id, found.Chunk, kept); err != nil {
			return err
		}
	}
	return tx.SetPreallocated(id, found, found.Preallocated.Minus(taken), found.PreallocatedAs)
}
