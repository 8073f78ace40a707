package txn

import "loris/logical/internal/chunk"

// Uncache drops a placement's cached copy.
func (tx *Tx) Uncache(old *chunk.Placement) error {
	next := old.Clone()
	next.Cached = chunk.Cached{}
	if err := tx.SetPlacement(old, next); err != nil {
		return err
	}
	return tx.Vacate(old, next)
}

// uncacheDevice drops the cached copies that are left on a device which is about to lose its
// contents. They are few, unless their list has been damaged.
func (tx *Tx) uncacheDevice(n chunk.Device) error {
	if tx.Totals().Cached[n] == 0 {
		return nil
	}
	return tx.Lenient().Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		if !pl.Cached.Exists() || pl.Cached.Device != n {
			return nil
		}
		return tx.Uncache(pl)
	})
}
