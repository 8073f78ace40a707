package maint

import (
	"context"

	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// resyncJob frees what devices that have returned no longer need to hold, and lists
// those chunks for the rebuild.
type resyncJob struct {
	parts
	result
	gauge *gauge
	left  chunk.Devices
}

func (j *resyncJob) Step(context.Context) (more bool, err error) {
	for n := range j.left.All() {
		err = j.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error {
			done, err := j.resync(tx, n)
			if done {
				j.left &^= n.Set()
			}
			return err
		})
		break
	}
	if index.IsDamage(err) { // the other devices get their turn
		j.note(false, err)
		err = nil
	}
	return j.left != 0, err
}

// resync clears some of a device's dirty regions.
func (j *resyncJob) resync(tx *txn.Tx, n chunk.Device) (done bool, err error) {
	v := tx.Devices.View()
	if !v.Online.Has(n) {
		return true, nil
	}
	d, entries := v.Device(n), 0
	budget := txn.Budget(func() bool { return entries < j.m.Limits.QueueEntries && !d.Failed() })
	done = true
	err = tx.Lenient().DirtyRegions(n, func(region chunk.Region) error {
		err := resyncRegion(tx, d, region)
		if index.IsDamage(err) {
			return nil // it stays dirty
		}
		if err != nil {
			return err
		}
		entries++
		j.gauge.advance(chunk.Blocks)
		return budget.Spend(&done)
	})
	switch {
	case err != nil || d.Failed():
		return true, err
	case tx.Devices.FreesFull():
		return false, tx.Checkpoint()
	case !done:
		return false, nil
	}
	return true, tx.Metadata.Resync(tx.Index, n)
}

func resyncRegion(tx *txn.Tx, d *devset.DeviceView, region chunk.Region) error {
	id, _ := chunk.Owner(region.File, region.Chunk)
	pl, err := tx.Placement(id)
	if err != nil {
		return err
	}
	unnamed, cause := d.Stored(region)
	d.Fail(cause)
	if pl != nil {
		unnamed = unnamed.Minus(pl.HeldIn(region.File, d.Number))
	}
	if pl != nil && len(pl.Pieces) > pl.Coding.RAID.Width() { // other devices stood in for this one
		if err := tx.SetDegraded(id, true); err != nil {
			return err
		}
	}
	if err := tx.Free(d.Number, region, unnamed); err != nil {
		return err
	}
	return tx.SetDirtyRegion(d.Number, region, false)
}
