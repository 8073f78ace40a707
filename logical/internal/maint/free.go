package maint

import (
	"context"

	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/snapshot"
	"loris/logical/internal/space"
	"loris/logical/internal/txn"
)

// freeJob frees what has been deleted or destroyed.
type freeJob struct {
	parts
	result
	gauge     *gauge
	converter *converter
}

func (s *Scheduler) newFreeJob(g *gauge) *freeJob {
	return &freeJob{parts: s.parts, gauge: g, converter: &s.converter}
}

func (j *freeJob) Step(context.Context) (more bool, err error) {
	before := j.held(chunk.AllDevices)
	err = j.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) (err error) {
		more, err = j.free(tx)
		if err != nil || !more {
			return err
		}
		return tx.Checkpoint()
	})
	j.note(more, nil)
	if more {
		j.gauge.advance(max(0, before-j.held(chunk.AllDevices)))
	}
	return more, err
}

// free does one step, and reports whether there was anything. A checkpoint must follow.
func (j *freeJob) free(tx *txn.Tx) (found bool, err error) {
	err = j.m.Reads.Exclude(func() (err error) {
		found, err = filedata.CollectGarbage(tx)
		if found || err != nil {
			return err
		}
		found, err = filedata.FreeCuts(tx, tx.NewBudget())
		if found || err != nil {
			return err
		}
		freed, err := snapshot.Free(tx, tx.NewBudget())
		found = freed.Found
		if freed.Snapshots {
			j.converter.snapshotGone.Store(true)
		}
		return err
	})
	return found, err
}

// FreeAll frees all that has been deleted or destroyed, as far as the index can be read.
func (s *Scheduler) FreeAll(ctx context.Context) error {
	if err := complete(ctx, s.newFreeJob(new(gauge))); !index.IsDamage(err) {
		return err
	}
	return nil
}

// Reclaim finds room for an operation that has been refused. It reports whether
// another call might find more.
func (s *Scheduler) Reclaim() (more bool, err error) {
	var freed, garbage bool
	err = s.m.Update(txn.Options{}, func(tx *txn.Tx) (err error) {
		if tx.Guarded() { // a user is waiting for what only lowering the guard can release
			tx.MarkUserChange()
		}
		freed = s.m.Space.Ledger.Pending()
		if err := tx.Drain(); err != nil {
			return err
		}
		garbage, err = s.newFreeJob(new(gauge)).free(tx)
		if index.IsDamage(err) { // what lies beyond the damage waits for a repair
			garbage = false
		} else if err != nil {
			return err
		}
		if !garbage && s.m.Space.Refused() {
			garbage, err = s.shedCopies(tx)
		}
		if err != nil && !index.IsDamage(err) {
			return err
		}
		v := tx.Devices.View()
		waiting := v.Online & v.Where(func(d *devset.DeviceView) bool { return d.Usage.Waiting > 0 })
		if !garbage && waiting == 0 && tx.Metadata.DirtyPages() == 0 {
			return nil
		}
		freed = true
		s.m.Notifier.MarkDirty()
		tx.Devices.Rouse()
		return tx.Checkpoint()
	})
	if err != nil || garbage {
		return garbage, err
	}
	remedies := s.m.Space.Remedies()
	if remedies.Rebalance {
		more, err = s.rebalancer.round()
	}
	return more || freed && remedies.Retry, err
}

// shedCopies drops some cached copies from every device, and reports whether there were any.
func (s *Scheduler) shedCopies(tx *txn.Tx) (dropped bool, err error) {
	var wanted space.Supply
	for n := range tx.Devices.View().Usable.All() {
		wanted[n] = roundBlocks
	}
	return s.files.Flash.Shed(tx, wanted)
}
