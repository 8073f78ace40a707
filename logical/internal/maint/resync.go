package maint

import (
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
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
	var hasPages bool
	awaiting := tx.Devices.Awaiting(n)
	if err := tx.Await(func() { hasPages = j.lookAhead(d, awaiting) }); err != nil || !tx.Devices.View().Online.Has(n) {
		return true, err
	}
	budget := txn.Budget(func() bool { return entries < j.m.Limits.QueueEntries && !d.Failed() })
	done, awaiting = true, tx.Devices.Awaiting(n)
	err = tx.Lenient().DirtyRegions(n, func(region chunk.Region) error {
		if awaiting[region] {
			return nil
		}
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
	if d.StalePages && !hasPages && !tx.Metadata.Holders().Has(n) {
		tx.Devices.ClearStalePages(n)
	}
	return true, tx.Metadata.Resync(tx.Index, n)
}

// lookAhead has a device's module read what the next step will ask of it, so that the step
// does not wait for the device under the writer lock. It reports whether the device may have
// pages of the index.
func (j *resyncJob) lookAhead(d *devset.DeviceView, awaiting map[chunk.Region]bool) (hasPages bool) {
	entries := 0
	_ = j.m.Index.Lenient().DirtyRegions(d.Number, func(region chunk.Region) error { // the step meets any error too
		if awaiting[region] {
			return nil
		}
		entries++
		if entries > j.m.Limits.QueueEntries {
			return index.Stop
		}
		_, err := d.Stored(region)
		return err
	})
	return d.StalePages && slices.ContainsFunc(metastore.AllFiles(), func(id file.ID) bool {
		_, err := d.Module.Stat(id)
		return !errors.Is(err, file.ErrNotFound)
	})
}

func resyncRegion(tx *txn.Tx, d *devset.DeviceView, region chunk.Region) error {
	id, _ := region.Original()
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
