package index

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// Grave is an entry of a file that only snapshots hold. It is stored under its
// key, for them to read, and listed by its death and birth, so that destroying
// one finds just the graves that it alone needs.
type Grave struct {
	entry
	volume file.VolumeID
	Death  Epoch
}

// Birth returns the first epoch that had the entry.
func (g Grave) Birth() Epoch { return g.birth }

// group is the unit in which a key is spelt out within another.
const group = 8

// keyOfGrave keeps the order of keys of any length. Each group of the key is
// padded with zeros and followed by its length, or by one more if it is not the last.
func keyOfGrave(key []byte, death Epoch) []byte {
	out := append(make([]byte, 0, 2*len(key)+2*group), graveKey)
	for ; len(key) > group; key = key[group:] {
		out = append(append(out, key[:group]...), group+1)
	}
	out = append(append(append(out, key...), make([]byte, group-len(key))...), byte(len(key)))
	return wire.AppendKeyInt(out, int64(death))
}

func decodeGrave(key, value []byte) (g Grave, err error) {
	r := wire.Read(key[min(1, len(key)):])
	var inner []byte
	for n := group + 1; n > group; {
		part := r.Raw(group)
		n = int(r.U8())
		inner = append(inner, part[:min(n, len(part))]...)
	}
	g.Death = Epoch(r.KeyInt(int64(Now - 1)))
	if g.entry, err = decodeEntry(inner, value); err != nil {
		return Grave{}, err
	}
	ok := len(inner) > wire.IDLen && (inner[0] == fileKey || inner[0] == rangeKey) && bytes.Equal(key, keyOfGrave(inner, g.Death))
	if r.Require(ok && g.birth < g.Death); ok {
		g.volume = g.File().Volume
	}
	return g, r.Done("a grave")
}

// File returns the file that the grave is of.
func (g Grave) File() file.ID {
	r := wire.Read(g.key[1:])
	return r.KeyID()
}

// Layer returns the layer that the grave holds, and its cell, if it holds one.
func (g Grave) Layer() (at cell.Index, l Layer, ok bool, err error) {
	if g.key[0] != rangeKey {
		return 0, Layer{}, false, nil
	}
	var r Range
	if _, r.Cell, err = splitRangeKey(g.key); err == nil {
		err = r.add(g.entry)
	}
	if err != nil || len(r.Layers) == 0 {
		return 0, Layer{}, false, errors.Join(err, fmt.Errorf("a layer's grave is %w", file.ErrCorrupt))
	}
	return r.Cell, r.Layers[0], true, nil
}

func keyOfDeath(volume file.VolumeID, death, birth Epoch) []byte {
	return wire.AppendKeyInt(wire.AppendKeyInt(keyOfVolume(deathKey, volume), int64(death)), int64(birth))
}

func (g Grave) keys() (grave, death []byte) {
	grave = keyOfGrave(g.key, g.Death)
	return grave, append(keyOfDeath(g.volume, g.Death, g.birth), grave...)
}

func (x *Index) bury(g Grave) error {
	grave, death := g.keys()
	return errors.Join(x.store(grave, g.entry), x.Tree.Put(death, nil))
}

// DeleteGrave removes a grave. The claims of its layer are the caller's business.
func (x *Index) DeleteGrave(g Grave) error {
	grave, death := g.keys()
	return errors.Join(x.Tree.Delete(death), x.Tree.Delete(grave))
}

// Revive puts back the entry of a grave that holds no layer.
func (x *Index) Revive(g Grave) error { return x.store(g.key, g.entry) }

func (x *Index) scanGraves(from, to []byte, visit func(Grave) error) error {
	return x.scanRaw(from, to, func(key, value []byte) error {
		g, err := decodeGrave(key, value)
		if err != nil {
			return err
		}
		return visit(g)
	})
}

// AllGraves visits every grave, by file.
func (x *Index) AllGraves(visit func(Grave) error) error {
	return x.scanGraves([]byte{graveKey}, []byte{graveKey + 1}, visit)
}

// Lifetimes selects graves: those born after one epoch and by another, that died
// after one and by another.
type Lifetimes struct{ BornAfter, BornBy, DiedAfter, DiedBy Epoch }

// Graves visits some of a volume's graves. It leaps over the others.
func (x *Index) Graves(volume file.VolumeID, among Lifetimes, visit func(Grave) error) (err error) {
	end := keyOfDeath(volume, among.DiedBy+1, 0)
	for next := keyOfDeath(volume, among.DiedAfter+1, among.BornAfter+1); next != nil && err == nil; {
		from := next
		next = nil
		err = x.scan(from, end, func(key *wire.Reader, _ []byte) error {
			key.KeyInt(int64(MaxVolume))
			death, birth := Epoch(key.KeyInt(int64(Now-1))), Epoch(key.KeyInt(int64(Now-1)))
			grave := key.Raw(key.Len())
			switch err := key.Done("the list of graves"); {
			case err != nil:
				return err
			case birth <= among.BornAfter:
				next = keyOfDeath(volume, death, among.BornAfter+1)
				return Stop
			case birth > among.BornBy:
				next = keyOfDeath(volume, death+1, among.BornAfter+1)
				return Stop
			}
			value, found, err := x.Tree.Get(grave)
			if err != nil {
				return err
			}
			g, err := decodeGrave(grave, value)
			if !found && !x.listed(append(keyOfDeath(volume, death, birth), grave...)) {
				return nil // it has just been removed
			}
			if err != nil || g.volume != volume || g.Death != death || g.birth != birth {
				return fmt.Errorf("the list of graves is %w", file.ErrCorrupt)
			}
			return visit(g)
		})
	}
	return err
}

func (x *Index) listed(death []byte) bool {
	found, err := x.marked(death)
	return found || err != nil
}

// CheckGraves verifies that the graves are those that are listed.
func (x *Index) CheckGraves() error {
	var sum uint64
	seed := maphash.MakeSeed()
	err := errors.Join(x.AllGraves(func(g Grave) error {
		_, death := g.keys()
		sum += maphash.Bytes(seed, death)
		return nil
	}), x.scanRaw([]byte{deathKey}, []byte{deathKey + 1}, func(key, _ []byte) error {
		sum -= maphash.Bytes(seed, key)
		return nil
	}))
	if err == nil && sum != 0 {
		err = fmt.Errorf("the list of graves does not match them: %w", file.ErrCorrupt)
	}
	return err
}
