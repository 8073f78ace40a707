package filedata

import (
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Exchange counts one version of an extent in place of another.
func Exchange(refs *chunk.RefCounts, old, next index.Extent) {
	refs.Add(old.Constraint, old.Source(), -1)
	refs.Add(next.Constraint, next.Source(), 1)
}

// Recount is [Exchange] on the stored reference counts of the extent's placement.
func Recount(tx *txn.Tx, old, next index.Extent) error {
	pl, err := tx.PlacementOf(old)
	if err != nil {
		return err
	}
	refs, err := tx.RefCountsOf(old)
	if err != nil {
		return err
	}
	Exchange(refs, old, next)
	return StoreRefCounts(tx, pl, refs)
}

// StoreRefCounts stores a placement's reference counts, and frees what nothing refers to.
func StoreRefCounts(tx *txn.Tx, pl *chunk.Placement, refs *chunk.RefCounts) error {
	return storeRefCounts(tx, pl, refs, false)
}

// storeRefCounts leaves a placement's waste alone if it is going to be folded.
func storeRefCounts(tx *txn.Tx, pl *chunk.Placement, refs *chunk.RefCounts, folds bool) (err error) {
	m, needed := tx.Manager(), refs.Referenced()
	m.Watches.Alert(pl.ID)
	tx.OwnersChanged(pl)
	if needed != pl.Contents() {
		pl, err = trim(tx, pl, needed)
		if err != nil {
			return err
		}
	}
	if pl.Data.Empty() || refs.Owners() == 1 && refs.Live() == 1 && needed == pl.Contents() {
		if err := tx.SetRefCounts(pl.ID, nil); err != nil {
			return err
		}
		return tx.DeleteCold(pl.ID)
	}
	if err := tx.SetRefCounts(pl.ID, refs); err != nil {
		return err
	}
	if folds || !placer.Wasteful(pl, needed) {
		return nil
	}
	m.Notifier.Work.Send()
	return tx.SetDegraded(pl.ID, true) // which has it coded anew
}

// trim frees what a placement does not need, or if a checkpoint has enough to free
// already, leaves that for later. It returns the placement as it now is.
func trim(tx *txn.Tx, old *chunk.Placement, needed chunk.Bits) (*chunk.Placement, error) {
	next := old.Trimmed(needed)
	if next.Contents() == old.Contents() && next.Compressed == old.Compressed {
		return old, nil
	}
	if tx.Devices.FreesFull() {
		tx.Manager().Notifier.Work.Send()
		return old, tx.SetGarbage(old.ID, true)
	}
	stored := next
	if next.Data.Empty() {
		stored = nil
	}
	if err := tx.SetPlacement(old, stored); err != nil {
		return nil, err
	}
	return next, tx.Vacate(old, stored)
}

// CollectGarbage frees some of what was too much for an earlier checkpoint, and reports
// whether there was any. The caller holds the stable lock.
func CollectGarbage(tx *txn.Tx) (found bool, err error) {
	err = tx.Lenient().Garbage(func(id chunk.ID) error {
		found = true
		if tx.Devices.FreesFull() {
			return index.Stop
		}
		if err := Reconsider(tx, id); err != nil {
			return err
		}
		return tx.SetGarbage(id, false)
	})
	return found, err
}

// Reconsider frees what nothing refers to in a placement. If its entries are lost, that
// is left to a repair.
func Reconsider(tx *txn.Tx, id chunk.ID) error {
	refs, err := tx.RefCounts(id)
	var pl *chunk.Placement
	if refs != nil {
		pl, err = tx.Placement(id)
	}
	if index.IsDamage(err) {
		return nil
	}
	if pl == nil {
		return err
	}
	return StoreRefCounts(tx, pl, refs)
}

// markCold notes that a chunk of a file has left much of a placement to snapshots.
func markCold(tx *txn.Tx, pl *chunk.Placement, by chunk.Region) error {
	v := tx.Devices.View()
	if pl.Devices()&v.SSDs == 0 {
		return nil
	}
	if v.Usable&^v.SSDs != 0 && placer.SSDsWanted(v) {
		tx.Manager().Notifier.Work.Send()
	}
	return tx.AddCold(pl.ID, by)
}
