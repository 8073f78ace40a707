package admit

import (
	"fmt"
	"math"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/metastore"
	"loris/logical/internal/space"
)

// deletionGrowth is how many times its own size the index of a volume can grow by if all
// its files are deleted while a snapshot holds them. Each entry becomes a dead version
// and an entry of the dead list, both with longer keys, in pages that are less full.
const deletionGrowth = 4

// indexGrowth returns the space that more blocks of the index take on each of its devices.
func (c *Controller) indexGrowth(blocks file.Block) file.Block {
	if c.metadata.Published().Twins && c.devices.View().Usable.Count() <= 1 {
		return 2 * blocks
	}
	return blocks
}

// snapshotShare returns the part of the index that the live files of the volumes with
// snapshots take. also is counted among those. It reads a few pages of the index.
func (c *Controller) snapshotShare(also file.VolumeID) (share float64) {
	catalog := c.index.Catalog()
	for id := range catalog.Volumes {
		if id == also || catalog.Frozen(id) > 0 {
			share += c.index.VolumeShare(id)
		}
	}
	return share
}

// deletionRoom returns what must be kept free, beyond the devices' reserves, for the
// files that take a share of the index to be deleted. Unwritten pages count as new ones.
func (c *Controller) deletionRoom(share float64, unwritten file.Block) file.Block {
	if share == 0 {
		return 0
	}
	v, state := c.devices.View(), c.metadata.Published()
	holders := metastore.NeedOf(&state.Metadata).Holders(v)
	_, size := state.Footprint(v)
	reserve := file.MaxBlock
	for n := range holders.All() {
		reserve = min(reserve, v.Device(n).Usage.Room-v.Device(n).Usage.Free())
	}
	return max(0, c.indexGrowth(file.Block(deletionGrowth*share*float64(size+unwritten)))-reserve/4)
}

// MeasureSnapshots tells the next Measure how much of the index needs room kept for its deletion.
func (c *Controller) MeasureSnapshots() { c.deletable.Store(math.Float64bits(c.snapshotShare(0))) }

func (c *Controller) deletableShare() float64 { return math.Float64frombits(c.deletable.Load()) }

// Snapshot refuses a snapshot of a volume whose files could then not all be deleted.
func (c *Controller) Snapshot(volume file.VolumeID) error {
	if c.index.Catalog().Frozen(volume) > 0 {
		return nil // their room is kept already
	}
	devices, supply, demand := c.available()
	before := supply.Lacks(devices, &demand)
	demand[c.copies()] += c.deletionRoom(c.snapshotShare(volume), 0) - c.deletionRoom(c.deletableShare(), 0)
	if lack := supply.Lacks(devices, &demand) - before; lack > 0 {
		return fmt.Errorf("pool %s lacks %s for the metadata that deleting the snapshot's files would take: %w",
			c.pool, printable.Size(lack.Bytes()), file.ErrNoSpace)
	}
	return nil
}

// withIndex counts the index as if it had yet to be placed, in so many copies on the
// usable devices of a view.
func (c *Controller) withIndex(v *devset.View, copies int, supply *space.Supply, demand *space.Demand) {
	now, state := c.devices.View(), c.metadata.Published()
	taken, size := state.Footprint(now)
	for n := range v.Usable.All() {
		supply[n] += taken[n]
	}
	demand[copies] += size + state.TwinBlocks(size, v.Usable.Count())
}

// IndexInPlaceOf returns how much of the index a device's replacement must hold, as the
// other devices are too few for all its copies.
func (c *Controller) IndexInPlaceOf(n chunk.Device) file.Block {
	v, state := c.devices.View(), c.metadata.Published()
	others := v.Without(n.Set()).Usable.Count()
	if others >= state.Copies {
		return 0
	}
	_, size := state.Footprint(v)
	return size + state.TwinBlocks(size, others+1)
}

// Protection refuses a policy for whose sake the metadata would need more copies than
// there is room for.
func (c *Controller) Protection(policy file.Policy) error {
	have, want := c.metadata.Wanted().Copies, int(policy.RAID.Spare)+1
	if want <= have {
		return nil
	}
	lack := func(copies int) file.Block {
		devices, supply, demand := c.rearranged()
		c.withIndex(c.devices.View().Without(chunk.AllDevices&^devices), copies, &supply, &demand)
		return supply.Lacks(devices, &demand)
	}
	if more := lack(want) - lack(have); more > 0 {
		return fmt.Errorf("pool %s lacks %s for the %d copies of its metadata that %v needs: %w",
			c.pool, printable.Size(more.Bytes()), want, policy.RAID, file.ErrNoSpace)
	}
	return nil
}
