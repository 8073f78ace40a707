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

// revise publishes a changed copy of the catalog.
func (x *Writer) revise(change func(*Catalog)) {
	old := x.Catalog()
	c := &Catalog{
		Volumes: maps.Clone(old.Volumes), Snapshots: maps.Clone(old.Snapshots), preview: old.preview,
		Living: map[file.VolumeID][]file.Snapshot{}, frozen: map[file.VolumeID]Epoch{},
	}
	change(c)
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		if s := c.Snapshots[id]; s.Destroyed {
			c.Destroyed = append(c.Destroyed, s)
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
//	name | policy | quota | epoch | destroyed u8 | new default u8 | target
//	a staged volume adds  stage | used | snapshot's identity | base's identity
func (x *Writer) PutVolume(v Volume) error {
	var w wire.Writer
	w.Text(v.Name)
	w.Bytes(v.Policy.Encode())
	w.Int(v.Quota)
	w.Int(int64(v.Epoch))
	w.Bool(v.Destroyed)
	w.Bool(v.NewDefault)
	w.Uint(uint64(v.Target))
	if v.Stage.ID != 0 {
		w.Uint(uint64(v.Stage.ID))
		w.Block(v.Stage.Used)
		w.Raw(v.Stage.Snapshot[:])
		w.Raw(v.Stage.Base[:])
	}
	v.used = cmp.Or(v.used, new(atomic.Int64))
	if err := x.PutEntry(keyOfVolume(volumeKey, v.ID), w); err != nil {
		return err
	}
	x.revise(func(c *Catalog) { c.Volumes[v.ID] = v })
	return nil
}

func decodeVolume(id file.VolumeID, value []byte) (Volume, error) {
	r := wire.Read(value)
	v := Volume{ID: id, Name: r.Text(), used: new(atomic.Int64)}
	policy, err := file.DecodePolicy(r.Bytes())
	v.Policy, v.Quota, v.Epoch = policy, r.Int(math.MaxInt64), takeEpoch(&r)
	v.Destroyed, v.NewDefault, v.Target = r.Bool(), r.Bool(), file.VolumeID(r.Uint(uint64(MaxVolume)))
	if r.Len() > 0 {
		v.Stage.ID, v.Stage.Used = file.VolumeID(r.Uint(uint64(MaxVolume))), r.Block()
		copy(v.Stage.Snapshot[:], r.Raw(len(v.Stage.Snapshot)))
		copy(v.Stage.Base[:], r.Raw(len(v.Stage.Base)))
		r.Require(v.Stage.ID != 0)
	}
	r.Require(policy.RAID.Valid() && id > 0 && v.Epoch > 0)
	return v, errors.Join(err, r.Done("a volume"))
}

// DeleteVolume removes a volume that holds nothing.
func (x *Writer) DeleteVolume(id file.VolumeID) error {
	if err := x.deleteProperties(id); err != nil {
		return err
	}
	if err := x.DeleteEntry(keyOfVolume(usedKey, id)); err != nil {
		return err
	}
	if err := x.DeleteEntry(keyOfVolume(volumeKey, id)); err != nil {
		return err
	}
	x.revise(func(c *Catalog) { delete(c.Volumes, id) })
	return nil
}

// AddUsed changes the count of the blocks that a volume's files take.
func (x *Writer) AddUsed(id file.VolumeID, blocks file.Block) error {
	v, ok := x.Catalog().Volumes[id]
	if !ok || blocks == 0 {
		return nil
	}
	var w wire.Writer
	w.Int(max(0, v.used.Add(int64(blocks))))
	return derived(x.PutEntry(keyOfVolume(usedKey, id), w))
}

// PutSnapshots stores snapshots, with numbers as varints:
//
//	volume | name | seconds and nanoseconds since 1970 | epoch | policy | destroyed u8
func (x *Writer) PutSnapshots(snapshots ...Snapshot) (err error) {
	x.revise(func(c *Catalog) {
		for _, s := range snapshots {
			var w wire.Writer
			w.Uint(uint64(s.Of))
			w.Text(s.Name)
			w.Int(max(0, s.Taken.Unix()))
			w.Int(int64(s.Taken.Nanosecond()))
			w.Int(int64(s.Epoch))
			w.Bytes(s.Policy.Encode())
			w.Bool(s.Destroyed)
			err = x.PutEntry(keyOfVolume(snapshotKey, s.ID), w)
			if err != nil {
				return
			}
			c.Snapshots[s.ID] = s
		}
	})
	return err
}

func decodeSnapshot(id file.VolumeID, value []byte) (Snapshot, error) {
	r := wire.Read(value)
	s := Snapshot{Snapshot: file.Snapshot{ID: id, Of: file.VolumeID(r.Uint(uint64(MaxVolume))), Name: r.Text()}}
	s.Taken, s.Epoch = time.Unix(r.Int(1<<40), r.Int(1e9-1)), takeEpoch(&r)
	policy, err := file.DecodePolicy(r.Bytes())
	s.Policy, s.Destroyed, s.Slot = policy, r.Bool(), SlotOf(s.Epoch)
	r.Require(policy.RAID.Valid() && s.Epoch > 0)
	return s, errors.Join(err, r.Done("a snapshot"))
}

// DeleteSnapshots removes snapshots that hold nothing.
func (x *Writer) DeleteSnapshots(ids ...file.VolumeID) (err error) {
	x.revise(func(c *Catalog) {
		for _, id := range ids {
			err = x.deleteProperties(id)
			if err == nil {
				err = x.DeleteEntry(keyOfVolume(snapshotKey, id))
			}
			if err != nil {
				return
			}
			delete(c.Snapshots, id)
		}
	})
	return err
}

// NextVolume returns an ID that no volume or snapshot has had.
func (x *Index) NextVolume() (file.VolumeID, error) {
	value, found, err := x.lookup([]byte{nextKey})
	if !found {
		return 1, err
	}
	r := wire.Read(value)
	id := file.VolumeID(r.Uint(math.MaxUint32))
	_, volume := x.Catalog().Volumes[id]
	_, snapshot := x.Catalog().Snapshots[id]
	r.Require(id > 0 && !volume && !snapshot)
	if id > MaxVolume {
		return 0, fmt.Errorf("the pool has used all its numbers for volumes and snapshots: %w", file.ErrNoSpace)
	}
	return id, r.Done("the number of the next volume")
}

// TakeVolume marks what NextVolume returned as given out.
func (x *Writer) TakeVolume(id file.VolumeID) error {
	var w wire.Writer
	w.Uint(uint64(id) + 1)
	return x.PutEntry([]byte{nextKey}, w)
}

// Load reads the catalog. With preview set, a volume that is being rolled back
// reads as its snapshot does.
func (x *Writer) Load(preview bool) (err error) {
	x.NoteCuts()
	x.revise(func(c *Catalog) {
		c.preview = preview
		clear(c.Volumes)
		clear(c.Snapshots)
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
				r.Require(ok)
				if ok {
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
		ok = ok && !both && last[s.Of] < s.Epoch && s.Epoch < c.Volumes[s.Of].Epoch && (s.Destroyed || !c.Volumes[s.Of].Destroyed)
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
