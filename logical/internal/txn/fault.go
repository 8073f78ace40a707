package txn

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// loss is data that went with a device before that had committed it.
type loss struct {
	owner  file.ID
	at     chunk.ID
	blocks chunk.Bits
}

// FaultFailed faults the devices that have failed, has redo, which may be nil, write
// again what they lost, and reports whether there were any.
func (tx *Tx) FaultFailed(redo func() error) (faults bool, err error) {
	failed := tx.Devices.Failed()
	if failed == 0 {
		return false, nil
	}
	if tx.Devices.Confined() {
		return true, tx.escalate(redo)
	}
	var losses []loss
	for n := range failed.All() {
		more, err := tx.fault(n)
		if err != nil {
			return true, err
		}
		losses = append(losses, more...)
	}
	if redo != nil {
		err = redo()
	}
	if tx.interrupted != nil && err == nil {
		err = tx.interrupted()
	}
	for _, l := range losses {
		pl, _ := tx.Placement(l.at)
		if pl == nil || pl.Unreadable(chunk.AllDevices).And(l.blocks).Empty() {
			continue
		}
		if tx.m.Unsynced.Add(l.owner) {
			tx.m.Log.Error("unsynced writes were lost with a device", "file", l.owner)
		}
	}
	return true, err
}

// fault stops using a device. The next record keeps its last committed root, so
// the index must forget whatever the device was given after that.
func (tx *Tx) fault(n chunk.Device) (losses []loss, err error) {
	doubt := tx.Metadata.Uncommitted(n)
	if achieved := tx.Metadata.Describe().Achieved; !doubt.Empty() && achieved > 1 {
		tx.Metadata.Weaken(achieved - 1)
	}
	casualty, err := tx.Devices.Fault(n, tx.Sequence, doubt)
	if err != nil {
		return nil, err
	}
	tx.BarLog()
	tx.m.Notifier.MarkDirty() // even in the midst of a checkpoint, as only a later one lifts the bar
	tx.DevicesChanged()
	if tx.Devices.View().Online == 0 || tx.Metadata.Stranded() {
		return nil, fmt.Errorf("device %s failed with the only copy of new metadata: %w", casualty.Name, casualty.Cause)
	}
	for region, write := range casualty.Uncommitted {
		l, err := tx.forget(n, region, write)
		if err != nil {
			return nil, err
		}
		if l.owner != (file.ID{}) && !l.blocks.Empty() {
			losses = append(losses, l)
		}
	}
	return losses, nil
}

// forget takes a write that a device has lost out of its placement.
func (tx *Tx) forget(n chunk.Device, region chunk.Region, write devset.Write) (loss, error) {
	id, cached := region.Original()
	_, shard := chunk.Owner(region.File, region.Chunk)
	l := loss{owner: write.Owner, at: id}
	old, err := tx.Placement(id)
	if old != nil && !old.HeldIn(region.File, n).And(write.Rows).Empty() {
		pl := old.Clone()
		if cached {
			pl.Cached = pl.Cached.Without(write.Rows)
		} else {
			pl.Drop(shard, n.Set(), write.Rows)
			l.blocks = pl.Shape().Blocks(shard, write.Rows)
		}
		err = tx.SetPlacement(old, pl)
	}
	if err != nil {
		return l, err
	}
	return l, tx.SetDirtyRegion(n, region, true)
}
