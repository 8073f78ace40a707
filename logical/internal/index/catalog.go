package index

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/stream"
)

// MaxVolume is the highest ID of a volume or a snapshot.
const MaxVolume file.VolumeID = math.MaxUint32 - 1

// Volume is an entry of the list of volumes.
type Volume struct {
	ID     file.VolumeID
	Name   string
	Policy file.Policy // what its files have unless they say otherwise
	Quota  int64       // in bytes; zero for none
	Epoch  Epoch       // of the changes since its last snapshot
	// Destroyed volumes wait for their files to be deleted in the background.
	Destroyed bool
	// NewDefault says that its policy has changed, and not all files are pending yet.
	NewDefault bool
	// Target is the snapshot that it is being rolled back to, if any.
	Target file.VolumeID
	// Stage is zero unless a receive or a clone is filling the volume.
	Stage Stage

	used *atomic.Int64
}

// Stage is work on a volume that users see only once it is whole. Until then, they see
// the volume as a hidden snapshot has it, or if the volume is new, not at all.
type Stage struct {
	// ID is that hidden snapshot, which is the volume's newest, or else the volume itself.
	ID file.VolumeID
	// Used is what the volume's files took before.
	Used file.Block
	// Snapshot and Base are those of the stream that is being received. Both are zero for a clone.
	Snapshot, Base stream.Identity
}

// IsHidden reports whether the volume is new, and not whole yet.
func (v Volume) IsHidden() bool { return v.Stage.ID != 0 && v.Stage.ID == v.ID }

// Used returns the blocks that the volume's files take, before redundancy.
func (v Volume) Used() file.Block { return file.Block(v.used.Load()) }

// Writable reports whether the volume exists, and takes changes.
func (v Volume) Writable() bool { return v.ID != 0 && !v.Destroyed && v.Target == 0 }

// Snapshot is an entry of the list of snapshots.
type Snapshot struct {
	file.Snapshot
	Epoch  Epoch       // the last that it holds
	Policy file.Policy // of its volume, then
	// Destroyed snapshots wait for their dead versions to be deleted in the background.
	Destroyed bool
}

// SlotOf returns the slot of a snapshot of an epoch.
func SlotOf(epoch Epoch) file.Slot { return file.Slot((epoch-1)%Epoch(file.MaxSlot)) + 1 }

// Catalog lists the volumes and the snapshots. It never changes.
type Catalog struct {
	Volumes   map[file.VolumeID]Volume
	Snapshots map[file.VolumeID]Snapshot
	// Living are each volume's snapshots that are not destroyed, the oldest first.
	Living map[file.VolumeID][]file.Snapshot
	// Destroyed are the other snapshots.
	Destroyed []Snapshot

	frozen map[file.VolumeID]Epoch
	// preview shows a volume that is being rolled back as it will be.
	preview bool
}

// Catalog returns the volumes and the snapshots as they are now.
func (x *Index) Catalog() *Catalog {
	if c := x.catalog.Load(); c != nil {
		return c
	}
	return &Catalog{Volumes: map[file.VolumeID]Volume{}, Snapshots: map[file.VolumeID]Snapshot{}}
}

// Frozen returns the epoch of a volume's newest snapshot, or zero. What was born
// after it may be changed where it is.
func (c *Catalog) Frozen(volume file.VolumeID) Epoch { return c.frozen[volume] }

// Shown returns the snapshots of a volume that users see, the oldest first. The hidden
// snapshot of a [Stage] stands for its volume.
func (c *Catalog) Shown(volume file.VolumeID) []file.Snapshot {
	if of := c.Snapshots[volume].Of; of != 0 && c.Volumes[of].Stage.ID == volume {
		volume = of
	}
	living := c.Living[volume]
	if last := len(living) - 1; last >= 0 && living[last].ID == c.Volumes[volume].Stage.ID {
		return living[:last]
	}
	return living
}

// Policy returns the default policy of a volume or a snapshot.
func (c *Catalog) Policy(id file.VolumeID) file.Policy {
	if v, ok := c.Volumes[id]; ok {
		return v.Policy
	}
	return c.Snapshots[id].Policy
}

// DefaultStripe is the stripe size of a policy that states none: 128 KiB.
const DefaultStripe file.Block = 32

// WithDefaults fills the unset values of a policy from those of a volume.
func (c *Catalog) WithDefaults(volume file.VolumeID, p file.Policy) file.Policy {
	base := c.Policy(volume)
	p.RAID = cmp.Or(p.RAID, base.RAID, file.RAID{Level: file.None, Data: 1})
	p.Stripe = cmp.Or(p.Stripe, base.Stripe, DefaultStripe)
	p.Tier = cmp.Or(p.Tier, base.Tier, file.TierAuto)
	p.Importance = cmp.Or(p.Importance, base.Importance, file.Normal)
	p.Compress = cmp.Or(p.Compress, base.Compress, file.Uncompressed)
	return p
}

// Writable returns why the files of a volume cannot be changed, if they cannot.
func (c *Catalog) Writable(id file.VolumeID) error {
	v, ok := c.Volumes[id]
	if v.Writable() {
		return nil
	}
	if s, is := c.Snapshots[id]; is && !s.Destroyed {
		return fmt.Errorf("snapshot %s is %w", s.Name, file.ErrReadOnly)
	}
	if ok && !v.Destroyed {
		return fmt.Errorf("volume %s is being rolled back, and is %w", v.Name, file.ErrReadOnly)
	}
	return fmt.Errorf("there is no volume %d: %w", id, file.ErrNotFound)
}

// Accepts returns why some file of an operation cannot be changed, if one cannot.
func (c *Catalog) Accepts(op []file.Change) error {
	for i := range op {
		if volume := op[i].File.Volume; i == 0 || volume != op[i-1].File.Volume {
			if err := c.Writable(volume); err != nil {
				return err
			}
		}
	}
	return nil
}

// Exclusive selects the dead versions that no other living snapshot than s holds.
func (c *Catalog) Exclusive(s Snapshot) Lifetimes {
	before, after := c.gap(s)
	return Lifetimes{BornAfter: before, BornBy: s.Epoch, DiedAfter: s.Epoch, DiedBy: after}
}

// ExclusiveTo selects the dead versions that no living snapshot holds but some of
// these, which are of one volume and in order. No two selections overlap.
func (c *Catalog) ExclusiveTo(snapshots []Snapshot) (all []Lifetimes) {
	for _, s := range snapshots {
		own := c.Exclusive(s)
		if last := len(all) - 1; last >= 0 && all[last].DiedBy == s.Epoch {
			all[last].BornBy, all[last].DiedBy = own.BornBy, own.DiedBy
		} else {
			all = append(all, own)
		}
	}
	return all
}

// gap returns the epochs of the living snapshots before and after one.
func (c *Catalog) gap(s Snapshot) (before, after Epoch) {
	living := c.Living[s.Of]
	i, isLiving := c.search(s.Of, s.Epoch)
	if i > 0 {
		before = c.Snapshots[living[i-1].ID].Epoch
	}
	if isLiving {
		i++
	}
	if i < len(living) {
		return before, c.Snapshots[living[i].ID].Epoch
	}
	return before, Now
}

// search returns the place of an epoch among a volume's living snapshots.
func (c *Catalog) search(volume file.VolumeID, epoch Epoch) (i int, found bool) {
	return slices.BinarySearchFunc(c.Living[volume], epoch, func(s file.Snapshot, epoch Epoch) int { return cmp.Compare(c.Snapshots[s.ID].Epoch, epoch) })
}

// Holder returns the oldest living snapshot of a volume that holds what lived from
// birth to death, or zero.
func (c *Catalog) Holder(volume file.VolumeID, birth, death Epoch) file.VolumeID {
	living := c.Living[volume]
	i, _ := c.search(volume, birth)
	if i < len(living) && c.Snapshots[living[i].ID].Epoch < death {
		return living[i].ID
	}
	return 0
}

// lens returns the file whose entries an ID stands for, and when.
func (c *Catalog) lens(id file.ID) (file.ID, Epoch) {
	volume := id.Volume
	if c.preview {
		volume = cmp.Or(c.Volumes[volume].Target, volume)
	}
	if s, ok := c.Snapshots[volume]; ok && !s.Destroyed {
		return file.ID{Volume: s.Of, Number: id.Number}, s.Epoch
	}
	return id, Now
}
