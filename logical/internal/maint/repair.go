package maint

import (
	"context"
	"maps"
	"slices"

	"loris/logical/internal/chunk"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Repair rewrites the bad copies that reads have met, and faults the devices among
// their sources that turn out to be dead.
func (s *Scheduler) Repair() error {
	damage := s.m.Devices.TakeDamage()
	s.m.Devices.Probe(damage.Suspects)
	guarded := false
	err := s.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		guarded = tx.Guarded()
		if !guarded {
			tx.Metadata.RepairPages()
		}
		return nil
	})
	if err != nil || guarded {
		return err
	}
	run := s.mover.Start(context.Background(), mover.Options{Pace: mover.Urgent, Counted: true})
	for _, id := range slices.SortedFunc(maps.Keys(damage.Chunks), chunk.ID.Compare) {
		if err == nil {
			err = run.Add(id, placer.Repair(damage.Chunks[id], nil))
		}
	}
	done, err := run.Finish(err)
	if done.Written > 0 {
		s.m.Log.Warn("rewrote damaged blocks from good copies", "blocks", done.Written)
	}
	if done.Skipped != nil {
		s.m.Log.Error("damaged blocks could not be repaired", "cause", done.Skipped)
	}
	return err
}
