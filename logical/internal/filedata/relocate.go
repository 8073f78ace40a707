package filedata

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// ErrCrowded says that data was left where it is for lack of room.
var ErrCrowded = fmt.Errorf("too few devices have room: %w", file.ErrNoSpace)

// ExtentAt is an extent of a chunk of a file.
type ExtentAt struct {
	chunk.Region
	index.Extent
}

// relocation is an extent that gets a new placement, and keeps its birth.
type relocation struct {
	index.Extent
	policy file.Policy
	home   chunk.Devices
}

// Relocate gives extents of distinct chunks placements of their own, which is how a file
// stops sharing. Its snapshots go along. It tells done of each extent that is still
// there, with the reason if that stays where it is.
func (s *Store) Relocate(extents []ExtentAt, done func(skipped error)) error {
	return s.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		b := s.newBatch(tx, txn.Origin{})
		b.background = true
		for _, e := range extents {
			err := b.stageRelocation(e, done)
			if index.IsDamage(err) {
				done(err)
			} else if err != nil {
				return err
			}
		}
		if err := b.run(func() error { return nil }); err != nil {
			return err
		}
		return tx.Drain() // which clears what the batch was admitted for
	})
}

// stageRelocation reads an extent for the batch to write.
func (b *batch) stageRelocation(target ExtentAt, done func(skipped error)) error {
	tx, v := b.tx, b.m.Devices.View()
	r, err := tx.Range(target.File, target.Chunk)
	e := r.Find(target.Extent)
	if err != nil || e.Blocks.Empty() || !tx.Catalog().Volumes[target.File.Volume].Writable() {
		return err
	}
	pl, err := tx.PlacementOf(e)
	if err != nil {
		return err
	}
	f, err := b.open(target.File, false)
	if err != nil || f.edits[target.Chunk] != nil {
		return err
	}
	policy, err := f.Policy(tx)
	if err != nil {
		return err
	}
	if e.Constraint.Redundancy > policy.RAID.Spare { // for its snapshots
		policy.RAID = pl.Coding.RAID
	}
	raid := placer.Counted(v, policy.RAID)
	rows := space.RowsFor(raid, policy.Stripe, e.Blocks.Count()) + chunk.Blocks
	if v.Usable.Count() < raid.Width() || !b.m.Space.Copy(raid.Width(), rows) {
		done(ErrCrowded)
		return nil
	}
	t := new(stripe.Table)
	t.Allocate(e.Blocks, nil)
	damage := b.m.Devices.ReadContents([]*stripe.Buffer{stripe.ForContents(pl, e.Source(), t[:], -e.Shift, nil)}, devset.Fully)
	if damage == nil {
		*f.edit(target.Chunk) = edit{content: content{e.Blocks, []run{{0, t[:]}}}, relocates: &relocation{e, policy, pl.Devices()}}
	}
	done(damage)
	return nil
}
