package txn

import (
	"cmp"
	"context"

	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
)

// Survives reports whether all data and metadata that can be read now can also be read
// without some devices. It answers from memory and takes no lock. In doubt it says no,
// as it does for a device with data until [Manager.Count] has ended.
func (m *Manager) Survives(without chunk.Devices) bool {
	v, totals := m.Devices.View(), m.Index.Totals()
	without &= v.Readable
	if without == 0 {
		return true
	}
	if !m.Metadata.ReadableOn(v.Readable &^ without) {
		return false
	}
	if totals.Tally != nil {
		return totals.Tally.Survives(^v.Readable, without)
	}
	for n := range without.All() {
		if totals.Held[n] > 0 {
			return false
		}
	}
	return true
}

// Count works out the tally, unless the record has brought one. It reads the index in
// steps, and takes the writer lock only for pages that it has just cached. Without the
// feature, the tally lasts until the pool is closed.
func (m *Manager) Count(ctx context.Context) error {
	entries := max(1, m.Limits.QueueEntries/4)
	var from []byte
	for m.Index.Totals().Tally == nil {
		if err := cmp.Or(ctx.Err(), m.Index.ReadAhead(from, entries)); err != nil {
			return err
		}
		var unreadable error // which is no reason to stop the pool
		err := m.Update(Options{}, func(tx *Tx) error {
			unreadable = tx.Count(entries)
			from = tx.Uncounted()
			if from == nil && tx.Features.Has(record.Tally) {
				tx.edits++
			}
			return nil
		})
		if err := cmp.Or(err, unreadable); err != nil {
			return err
		}
	}
	return nil
}
