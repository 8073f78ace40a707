package index

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// DeadVersion is an entry of a file that only snapshots hold. It is stored under its
// key, for them to read, and listed by its death and birth, so that destroying
// one finds just the dead versions that it alone needs.
type DeadVersion struct {
	entry
	volume file.VolumeID
	Death  Epoch
}

// Birth returns the first epoch that had the entry.
func (g DeadVersion) Birth() Epoch { return g.birth }

// group is the unit in which a key is spelt out within another.
const group = 8

// keyOfDead keeps the order of keys of any length. Each group of the key is
// padded with zeros and followed by its length, or by one more if it is not the last.
func keyOfDead(key []byte, death Epoch) []byte {
	out := append(make([]byte, 0, 2*len(key)+2*group), deadKey)
	for ; len(key) > group; key = key[group:] {
		out = append(append(out, key[:group]...), group+1)
	}
	out = append(append(append(out, key...), make([]byte, group-len(key))...), byte(len(key)))
	return wire.AppendKeyInt(out, int64(death))
}

func decodeDead(key, value []byte) (g DeadVersion, err error) {
	r := wire.Read(key[min(1, len(key)):])
	var inner []byte
	for n := group + 1; n > group; {
		part := r.Raw(group)
		n = int(r.U8())
		inner = append(inner, part[:min(n, len(part))]...)
	}
	g.Death = Epoch(r.KeyInt(int64(Now - 1)))
	g.entry, err = decodeEntry(inner, value)
	if err != nil {
		return DeadVersion{}, err
	}
	ok := len(inner) > wire.IDLen && (inner[0] == fileKey || inner[0] == rangeKey) && bytes.Equal(key, keyOfDead(inner, g.Death))
	r.Require(ok && g.birth < g.Death)
	if ok {
		g.volume = g.File().Volume
	}
	return g, r.Done("a dead version")
}

// File returns the file that the dead version is of.
func (g DeadVersion) File() file.ID {
	r := wire.Read(g.key[1:])
	return r.KeyID()
}

// Attr returns the key of the attribute that the dead version holds, or "" if it holds none.
func (g DeadVersion) Attr() file.Key {
	const prefix = 1 + wire.IDLen + 1
	if g.key[0] != fileKey || len(g.key) < prefix {
		return ""
	}
	return file.Key(g.key[prefix:])
}

// Extent returns the extent that the dead version holds, and its chunk, if it holds one.
func (g DeadVersion) Extent() (at chunk.Index, l Extent, ok bool, err error) {
	if g.key[0] != rangeKey {
		return 0, Extent{}, false, nil
	}
	var r Range
	_, r.Chunk, err = splitRangeKey(g.key)
	if err == nil {
		err = r.add(g.entry)
	}
	if err != nil || len(r.Extents) == 0 {
		return 0, Extent{}, false, errors.Join(err, fmt.Errorf("an extent's dead version is %w", file.ErrCorrupt))
	}
	return r.Chunk, r.Extents[0], true, nil
}

func keyInDeadList(volume file.VolumeID, death, birth Epoch) []byte {
	return wire.AppendKeyInt(wire.AppendKeyInt(keyOfVolume(deadListKey, volume), int64(death)), int64(birth))
}

func (g DeadVersion) keys() (dead, death []byte) {
	dead = keyOfDead(g.key, g.Death)
	return dead, append(keyInDeadList(g.volume, g.Death, g.birth), dead...)
}

func (x *Writer) putDead(g DeadVersion) error {
	dead, death := g.keys()
	if _, _, err := x.lookup(death); err != nil { // so that damage leaves neither key
		return err
	}
	if err := x.store(dead, g.entry); err != nil {
		return err
	}
	return x.PutEntry(death, nil)
}

// DeleteDead removes a dead version. The reference counts of its extent are the caller's business.
func (x *Writer) DeleteDead(g DeadVersion) error {
	dead, death := g.keys()
	if err := x.DeleteEntry(death); err != nil {
		return err
	}
	return x.DeleteEntry(dead)
}

// Revive puts back the entry of a dead version that holds no extent.
func (x *Writer) Revive(g DeadVersion) error { return x.store(g.key, g.entry) }

func (x *Index) scanDead(from, to []byte, visit func(DeadVersion) error) error {
	return x.scanRaw(from, to, func(key, value []byte) error {
		g, err := decodeDead(key, value)
		if err != nil {
			return err
		}
		return visit(g)
	})
}

// AllDeadVersions visits every dead version, by file.
func (x *Index) AllDeadVersions(visit func(DeadVersion) error) error {
	return x.scanDead([]byte{deadKey}, []byte{deadKey + 1}, visit)
}

// Lifetimes selects dead versions: those born after one epoch and by another, that died
// after one and by another.
type Lifetimes struct{ BornAfter, BornBy, DiedAfter, DiedBy Epoch }

// DeadVersions visits some of a volume's dead versions. It leaps over the others.
func (x *Index) DeadVersions(volume file.VolumeID, among Lifetimes, visit func(DeadVersion) error) (err error) {
	end := keyInDeadList(volume, among.DiedBy+1, 0)
	for next := keyInDeadList(volume, among.DiedAfter+1, among.BornAfter+1); next != nil && err == nil; {
		from := next
		next = nil
		err = x.scan(from, end, func(key *wire.Reader, _ []byte) error {
			key.KeyInt(int64(MaxVolume))
			death, birth := Epoch(key.KeyInt(int64(Now-1))), Epoch(key.KeyInt(int64(Now-1)))
			dead := key.Raw(key.Len())
			switch err := key.Done("the dead list"); {
			case err != nil:
				return err
			case birth <= among.BornAfter:
				next = keyInDeadList(volume, death, among.BornAfter+1)
				return Stop
			case birth > among.BornBy:
				next = keyInDeadList(volume, death+1, among.BornAfter+1)
				return Stop
			}
			value, found, err := x.lookup(dead)
			if err != nil {
				return err
			}
			g, err := decodeDead(dead, value)
			if !found && !x.listed(append(keyInDeadList(volume, death, birth), dead...)) {
				return nil // it has just been removed
			}
			if err != nil || g.volume != volume || g.Death != death || g.birth != birth {
				return fmt.Errorf("the dead list is %w", file.ErrCorrupt)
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

// CheckDeadList verifies that the dead versions are those that are listed.
func (x *Index) CheckDeadList() error {
	var sum uint64
	seed := maphash.MakeSeed()
	err := errors.Join(x.AllDeadVersions(func(g DeadVersion) error {
		_, death := g.keys()
		sum += maphash.Bytes(seed, death)
		return nil
	}), x.scanRaw([]byte{deadListKey}, []byte{deadListKey + 1}, func(key, _ []byte) error {
		sum -= maphash.Bytes(seed, key)
		return nil
	}))
	if err == nil && sum != 0 {
		err = fmt.Errorf("the dead list does not match the dead versions: %w", file.ErrCorrupt)
	}
	return err
}
