package index

import (
	"cmp"
	"errors"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

func (x *Index) mark(key []byte, on bool) error {
	if on {
		return x.Tree.Put(key, nil)
	}
	return x.Tree.Delete(key)
}

// SetWeak adds a placement to those that need mending, or takes it out.
func (x *Index) SetWeak(id cell.ID, on bool) error { return x.mark(keyOfPlacement(weakKey, id), on) }

// IsWeak reports whether a placement is among those that need mending.
func (x *Index) IsWeak(id cell.ID) (bool, error) {
	_, found, err := x.Tree.Get(keyOfPlacement(weakKey, id))
	return found, err
}

// Weak visits the placements that need mending, from an ID on.
func (x *Index) Weak(from cell.ID, visit func(cell.ID) error) error {
	return x.scanPlacementKeys(weakKey, from, func(id cell.ID, _ []byte) error { return visit(id) })
}

// AddGarbage notes that a placement has lost an owner, to be dealt with later.
// The value is the number of such owners, as a varint.
func (x *Index) AddGarbage(id cell.ID) error {
	key := keyOfPlacement(garbageKey, id)
	value, found, err := x.Tree.Get(key)
	var owners int64
	if found {
		owners, err = decodeGarbage(value)
	}
	if err != nil {
		return err
	}
	var w wire.Writer
	w.Int(owners + 1)
	return x.Tree.Put(key, w)
}

func decodeGarbage(value []byte) (int64, error) {
	r := wire.Read(value)
	owners := r.Int(1 << 48)
	return owners, r.Done("the list of garbage")
}

// Garbage visits the placements that have lost owners.
func (x *Index) Garbage(visit func(id cell.ID, owners int64) error) error {
	return x.scanPlacementKeys(garbageKey, cell.ID{}, func(id cell.ID, value []byte) error {
		owners, err := decodeGarbage(value)
		if err != nil {
			return err
		}
		return visit(id, owners)
	})
}

// DeleteGarbage takes a placement off the list of garbage.
func (x *Index) DeleteGarbage(id cell.ID) error { return x.Tree.Delete(keyOfPlacement(garbageKey, id)) }

// Spot is a cell of a physical file.
type Spot struct {
	File file.ID
	Cell cell.Index
}

// Compare orders spots by file, then by cell.
func (s Spot) Compare(other Spot) int {
	return cmp.Or(s.File.Compare(other.File), cmp.Compare(s.Cell, other.Cell))
}

func keyOfLitter(d cell.Device, s Spot) []byte {
	return wire.AppendKeyInt(wire.AppendKeyID([]byte{litterKey, byte(d)}, s.File), int64(s.Cell))
}

// SetLitter notes that a device missed a change to a spot, and so may hold rows
// there that no placement names, or says that it no longer does.
func (x *Index) SetLitter(d cell.Device, s Spot, on bool) error { return x.mark(keyOfLitter(d, s), on) }

// HasLitter reports whether a device has missed a change to a spot.
func (x *Index) HasLitter(d cell.Device, s Spot) (bool, error) {
	_, found, err := x.Tree.Get(keyOfLitter(d, s))
	return found, err
}

// Litter visits the spots that a device has missed changes to.
func (x *Index) Litter(d cell.Device, visit func(Spot) error) error {
	prefix := []byte{litterKey, byte(d)}
	return x.scan(prefix, tree.After(prefix), func(key *wire.Reader, _ []byte) error {
		key.U8()
		s := Spot{key.KeyID(), takeCell(key)}
		if err := key.Done("the list of missed changes"); err != nil {
			return err
		}
		return visit(s)
	})
}

// SetPending says whether a file's data may not follow its policy yet.
func (x *Index) SetPending(id file.ID, on bool) error { return x.mark(keyOfFile(pendingKey, id), on) }

// IsPending reports whether a file's data may not follow its policy yet.
func (x *Index) IsPending(id file.ID) (bool, error) {
	_, found, err := x.Tree.Get(keyOfFile(pendingKey, id))
	return found, err
}

// Pending visits the files whose data may not follow their policy yet.
func (x *Index) Pending(from file.ID, visit func(file.ID) error) error {
	return x.scanKind(keyOfFile(pendingKey, from), func(key *wire.Reader, _ []byte) error {
		id := key.KeyID()
		if err := key.Done("the list of policy changes"); err != nil {
			return err
		}
		return visit(id)
	})
}

// Volume is an entry of the list of volumes.
type Volume struct {
	ID     file.VolumeID
	Name   string
	Policy file.Policy // what its files have unless they say otherwise
}

// PutVolume stores a volume: name | policy, each with its length.
func (x *Index) PutVolume(v Volume) error {
	var w wire.Writer
	w.Text(v.Name)
	w.Bytes(v.Policy.Encode())
	return x.Tree.Put(wire.AppendKeyInt([]byte{volumeKey}, int64(v.ID)), w)
}

// Volumes returns all volumes.
func (x *Index) Volumes() (volumes []Volume, err error) {
	err = x.scanKind([]byte{volumeKey}, func(key *wire.Reader, value []byte) (err error) {
		r := wire.Read(value)
		v := Volume{ID: file.VolumeID(key.KeyInt(1<<32 - 1)), Name: r.Text()}
		v.Policy, err = file.DecodePolicy(r.Bytes())
		r.Require(v.Policy.RAID.Valid())
		volumes = append(volumes, v)
		return errors.Join(err, key.Done("a volume's key"), r.Done("a volume"))
	})
	return volumes, err
}

// Settings returns the pool's settings.
func (x *Index) Settings() (map[string]string, error) {
	settings := map[string]string{}
	err := x.scanKind([]byte{settingKey}, func(key *wire.Reader, value []byte) error {
		settings[string(key.Raw(key.Len()))] = string(value)
		return nil
	})
	return settings, err
}

// PutSetting stores a setting, as text.
func (x *Index) PutSetting(name, value string) error {
	return x.Tree.Put(append([]byte{settingKey}, name...), []byte(value))
}
