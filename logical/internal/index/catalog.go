package index

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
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
	// Dying says that it has been destroyed, and its files have yet to go.
	Dying bool
	// Unsettled says that its policy has changed, and not all files are pending yet.
	Unsettled bool
	// Target is the snapshot that it is being rolled back to, if any.
	Target file.VolumeID

	used *atomic.Int64
}

// Used returns the blocks that the volume's files take, before redundancy.
func (v Volume) Used() file.Block { return file.Block(v.used.Load()) }

// Writable reports whether the volume exists, and takes changes.
func (v Volume) Writable() bool { return v.ID != 0 && !v.Dying && v.Target == 0 }

// Snapshot is an entry of the list of snapshots.
type Snapshot struct {
	file.Snapshot
	Epoch  Epoch       // the last that it holds
	Policy file.Policy // of its volume, then
	// Dying says that it has been destroyed, and its graves have yet to go.
	Dying bool
}

// SlotOf returns the slot of a snapshot of an epoch.
func SlotOf(epoch Epoch) file.Slot { return file.Slot((epoch-1)%Epoch(file.MaxSlot)) + 1 }

// Catalog lists the volumes and the snapshots. It never changes.
type Catalog struct {
	Volumes   map[file.VolumeID]Volume
	Snapshots map[file.VolumeID]Snapshot
	// Living are each volume's snapshots that are not dying, the oldest first.
	Living map[file.VolumeID][]file.Snapshot
	// Doomed are the dying snapshots.
	Doomed []Snapshot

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

// Policy returns the default policy of a volume or a snapshot.
func (c *Catalog) Policy(id file.VolumeID) file.Policy {
	if v, ok := c.Volumes[id]; ok {
		return v.Policy
	}
	return c.Snapshots[id].Policy
}

// Gap returns the epochs of the living snapshots before and after one.
func (c *Catalog) Gap(s Snapshot) (before, after Epoch) {
	after = Now
	for _, other := range c.Living[s.Of] {
		if epoch := c.Snapshots[other.ID].Epoch; epoch < s.Epoch {
			before = epoch
		} else if epoch > s.Epoch {
			return before, epoch
		}
	}
	return before, after
}

// Holder returns the oldest living snapshot of a volume that holds what lived from
// birth to death, or zero.
func (c *Catalog) Holder(volume file.VolumeID, birth, death Epoch) file.VolumeID {
	living := c.Living[volume]
	i, _ := slices.BinarySearchFunc(living, birth, func(s file.Snapshot, birth Epoch) int { return cmp.Compare(c.Snapshots[s.ID].Epoch, birth) })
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
	if s, ok := c.Snapshots[volume]; ok && !s.Dying {
		return file.ID{Volume: s.Of, Number: id.Number}, s.Epoch
	}
	return id, Now
}

// revise publishes a changed copy of the catalog.
func (x *Index) revise(change func(*Catalog)) {
	old := x.Catalog()
	c := &Catalog{
		Volumes: maps.Clone(old.Volumes), Snapshots: maps.Clone(old.Snapshots), preview: old.preview,
		Living: map[file.VolumeID][]file.Snapshot{}, frozen: map[file.VolumeID]Epoch{},
	}
	change(c)
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		if s := c.Snapshots[id]; s.Dying {
			c.Doomed = append(c.Doomed, s)
		} else {
			c.Living[s.Of], c.frozen[s.Of] = append(c.Living[s.Of], s.Snapshot), s.Epoch
		}
	}
	x.catalog.Store(c)
}

func keyOfVolume(kind byte, id file.VolumeID) []byte {
	return wire.AppendKeyInt([]byte{kind}, int64(id))
}

// PutVolume stores a volume, with numbers as varints:
//
//	name | policy | quota | epoch | dying u8 | unsettled u8 | target
func (x *Index) PutVolume(v Volume) error {
	var w wire.Writer
	w.Text(v.Name)
	w.Bytes(v.Policy.Encode())
	w.Int(v.Quota)
	w.Int(int64(v.Epoch))
	w.Bool(v.Dying)
	w.Bool(v.Unsettled)
	w.Uint(uint64(v.Target))
	v.used = cmp.Or(v.used, new(atomic.Int64))
	x.revise(func(c *Catalog) { c.Volumes[v.ID] = v })
	return x.Tree.Put(keyOfVolume(volumeKey, v.ID), w)
}

func decodeVolume(id file.VolumeID, value []byte) (Volume, error) {
	r := wire.Read(value)
	v := Volume{ID: id, Name: r.Text(), used: new(atomic.Int64)}
	policy, err := file.DecodePolicy(r.Bytes())
	v.Policy, v.Quota, v.Epoch = policy, r.Int(math.MaxInt64), takeEpoch(&r)
	v.Dying, v.Unsettled, v.Target = r.Bool(), r.Bool(), file.VolumeID(r.Uint(uint64(MaxVolume)))
	r.Require(policy.RAID.Valid() && id > 0 && v.Epoch > 0)
	return v, errors.Join(err, r.Done("a volume"))
}

// DeleteVolume removes a volume that holds nothing.
func (x *Index) DeleteVolume(id file.VolumeID) error {
	x.revise(func(c *Catalog) { delete(c.Volumes, id) })
	return errors.Join(x.Tree.Delete(keyOfVolume(volumeKey, id)), x.Tree.Delete(keyOfVolume(usedKey, id)))
}

// AddUsed changes the count of the blocks that a volume's files take.
func (x *Index) AddUsed(id file.VolumeID, blocks file.Block) error {
	v, ok := x.Catalog().Volumes[id]
	if !ok || blocks == 0 {
		return nil
	}
	var w wire.Writer
	w.Int(max(0, v.used.Add(int64(blocks))))
	return x.Tree.Put(keyOfVolume(usedKey, id), w)
}

// PutSnapshots stores snapshots, with numbers as varints:
//
//	volume | name | seconds and nanoseconds since 1970 | epoch | policy | dying u8
func (x *Index) PutSnapshots(snapshots ...Snapshot) (err error) {
	x.revise(func(c *Catalog) {
		for _, s := range snapshots {
			var w wire.Writer
			w.Uint(uint64(s.Of))
			w.Text(s.Name)
			w.Int(max(0, s.Taken.Unix()))
			w.Int(int64(s.Taken.Nanosecond()))
			w.Int(int64(s.Epoch))
			w.Bytes(s.Policy.Encode())
			w.Bool(s.Dying)
			c.Snapshots[s.ID], err = s, errors.Join(err, x.Tree.Put(keyOfVolume(snapshotKey, s.ID), w))
		}
	})
	return err
}

func decodeSnapshot(id file.VolumeID, value []byte) (Snapshot, error) {
	r := wire.Read(value)
	s := Snapshot{Snapshot: file.Snapshot{ID: id, Of: file.VolumeID(r.Uint(uint64(MaxVolume))), Name: r.Text()}}
	s.Taken, s.Epoch = time.Unix(r.Int(1<<40), r.Int(1e9-1)), takeEpoch(&r)
	policy, err := file.DecodePolicy(r.Bytes())
	s.Policy, s.Dying, s.Slot = policy, r.Bool(), SlotOf(s.Epoch)
	r.Require(policy.RAID.Valid() && s.Epoch > 0)
	return s, errors.Join(err, r.Done("a snapshot"))
}

// DeleteSnapshots removes snapshots that hold nothing.
func (x *Index) DeleteSnapshots(ids ...file.VolumeID) (err error) {
	x.revise(func(c *Catalog) {
		for _, id := range ids {
			delete(c.Snapshots, id)
			err = errors.Join(err, x.Tree.Delete(keyOfVolume(snapshotKey, id)))
		}
	})
	return err
}

// NextVolume returns an ID that no volume or snapshot has had.
func (x *Index) NextVolume() (file.VolumeID, error) {
	value, found, err := x.Tree.Get([]byte{nextKey})
	if !found {
		return 1, err
	}
	r := wire.Read(value)
	id := file.VolumeID(r.Uint(math.MaxUint32))
	_, volume := x.Catalog().Volumes[id]
	_, snapshot := x.Catalog().Snapshots[id]
	if r.Require(id > 0 && !volume && !snapshot); id > MaxVolume {
		return 0, fmt.Errorf("the pool has used all its numbers for volumes and snapshots: %w", file.ErrNoSpace)
	}
	return id, r.Done("the number of the next volume")
}

// TakeVolume marks what NextVolume returned as given out.
func (x *Index) TakeVolume(id file.VolumeID) error {
	var w wire.Writer
	w.Uint(uint64(id) + 1)
	return x.Tree.Put([]byte{nextKey}, w)
}

// Load reads the catalog. With preview set, a volume that is being rolled back
// reads as its snapshot does.
func (x *Index) Load(preview bool) (err error) {
	x.revise(func(c *Catalog) {
		c.preview = preview
		err = errors.Join(
			x.scanVolumeKeys(volumeKey, func(id file.VolumeID, value []byte) (err error) {
				c.Volumes[id], err = decodeVolume(id, value)
				return err
			}),
			x.scanVolumeKeys(snapshotKey, func(id file.VolumeID, value []byte) (err error) {
				c.Snapshots[id], err = decodeSnapshot(id, value)
				return err
			}),
			x.scanVolumeKeys(usedKey, func(id file.VolumeID, value []byte) error {
				r := wire.Read(value)
				v, ok := c.Volumes[id]
				if r.Require(ok); ok {
					v.used.Store(r.Int(math.MaxInt64))
				}
				return r.Done("the size of a volume")
			}))
	})
	return errors.Join(err, x.Catalog().sound())
}

// sound verifies that the snapshots fit their volumes, and are in order.
func (c *Catalog) sound() error {
	ok, last := true, map[file.VolumeID]Epoch{}
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		s := c.Snapshots[id]
		_, both := c.Volumes[id]
		ok = ok && !both && last[s.Of] < s.Epoch && s.Epoch < c.Volumes[s.Of].Epoch && (s.Dying || !c.Volumes[s.Of].Dying)
		last[s.Of] = s.Epoch
	}
	for _, v := range c.Volumes {
		ok = ok && (v.Target == 0 || c.Snapshots[v.Target].Of == v.ID && c.Snapshots[v.Target].Epoch == c.Frozen(v.ID))
	}
	if !ok {
		return fmt.Errorf("the list of snapshots is %w", file.ErrCorrupt)
	}
	return nil
}

func (x *Index) scanVolumeKeys(kind byte, visit func(file.VolumeID, []byte) error) error {
	return x.scanKind([]byte{kind}, func(key *wire.Reader, value []byte) error {
		id := file.VolumeID(key.KeyInt(int64(MaxVolume)))
		if err := key.Done("a volume's key"); err != nil {
			return err
		}
		return visit(id, value)
	})
}
