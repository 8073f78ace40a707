package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
)

// Epoch numbers the periods between the snapshots of a volume, from one.
//
// Each entry of a file begins with its birth: the epoch that it was written in.
// One that a snapshot holds is not overwritten but becomes a dead version, which bears
// the epoch of its death. So a snapshot is the entries that were born by its
// epoch and had not died by then, and taking one changes none of them.
type Epoch int64

// Now is later than every epoch.
const Now Epoch = 1 << 56

func takeEpoch(r *wire.Reader) Epoch { return Epoch(r.Int(int64(Now - 1))) }

// entry is a version of one of a file's keys.
type entry struct {
	key, body []byte
	birth     Epoch
}

func decodeEntry(key, value []byte) (entry, error) {
	birth, n := binary.Uvarint(value)
	if n <= 0 || birth >= uint64(Now) {
		return entry{}, fmt.Errorf("the birth of an entry is %w", file.ErrCorrupt)
	}
	return entry{key, value[n:], Epoch(birth)}, nil
}

// store writes an entry's value under a key.
func (x *Writer) store(key []byte, e entry) error {
	x.value = append(binary.AppendUvarint(x.value[:0], uint64(e.birth)), e.body...)
	return x.PutEntry(key, x.value)
}

// load returns the entry under a key.
func (x *Index) load(key []byte) (e entry, found bool, err error) {
	value, found, err := x.lookup(key)
	if found {
		e, err = decodeEntry(nil, value)
	}
	return e, found && err == nil, err
}

// get returns what a key held in an epoch.
func (x *Index) get(key []byte, at Epoch) (body []byte, found bool, err error) {
	// An entry is retired before it is replaced, so in this order none is missed.
	e, found, err := x.load(key)
	if err != nil || at == Now || found && e.birth <= at {
		return e.body, found, err
	}
	found = false
	err = x.scanDead(keyOfDead(key, at+1), keyOfDead(key, Now), func(g DeadVersion) error {
		found = g.birth <= at
		if found {
			body = g.body
		}
		return Stop
	})
	return body, found, err
}

// put replaces what a key of a volume holds.
func (x *Writer) put(volume file.VolumeID, key, body []byte) error {
	c := x.Catalog()
	if c.Frozen(volume) > 0 {
		old, found, err := x.load(key)
		if err != nil || found && bytes.Equal(old.body, body) {
			return err
		}
		if found {
			old.key = key
			if err := x.retire(volume, old); err != nil {
				return err
			}
		}
	}
	return x.store(key, entry{body: body, birth: c.Volumes[volume].Epoch})
}

// remove deletes a key of a volume, if it is there.
func (x *Writer) remove(volume file.VolumeID, key []byte) error {
	if x.Catalog().Frozen(volume) > 0 {
		old, found, err := x.load(key)
		if found {
			old.key = key
			err = x.retire(volume, old)
		}
		if err != nil {
			return err
		}
	}
	return x.DeleteEntry(key)
}

// retire keeps a dead version of an entry that is about to go, if a snapshot holds it.
func (x *Writer) retire(volume file.VolumeID, e entry) error {
	if c := x.Catalog(); e.birth <= c.Frozen(volume) {
		return x.putDead(DeadVersion{e, volume, c.Volumes[volume].Epoch})
	}
	return nil
}

// mergeBatch is how many entries, and how many dead versions, a scan of a snapshot holds.
const mergeBatch = 128

// scanAt visits the entries of an epoch with from <= key < to, in order. A key
// can come more than once: each of its dead versions has other blocks of an extent, and
// anything else may be met while it is being retired.
func (x *Index) scanAt(at Epoch, from, to []byte, visit func(entry) error) error {
	if at == Now {
		return x.scanLiving(from, to, visit)
	}
	for bytes.Compare(from, to) < 0 {
		entries, end, err := x.gather(at, from, to)
		for i := 0; i < len(entries) && err == nil; i++ {
			err = visit(entries[i])
		}
		if errors.Is(err, Stop) {
			return nil
		}
		if err != nil {
			return err
		}
		from = end
	}
	return nil
}

func (x *Index) scanLiving(from, to []byte, visit func(entry) error) error {
	return x.scanRaw(from, to, func(key, value []byte) error {
		e, err := decodeEntry(key, value)
		if err != nil {
			return err
		}
		return visit(e)
	})
}

// gather returns the entries of an epoch with from <= key < end, for some end.
func (x *Index) gather(at Epoch, from, to []byte) (entries []entry, end []byte, err error) {
	end = to
	var seen int
	var last []byte
	take := func(e entry, visible bool) error {
		seen++
		if seen > mergeBatch && !bytes.Equal(e.key, last) {
			end = e.key
			return Stop
		}
		last = e.key
		if visible {
			entries = append(entries, e)
		}
		return nil
	}
	if err := x.scanLiving(from, end, func(e entry) error { return take(e, e.birth <= at) }); err != nil {
		return nil, nil, err
	}
	seen = 0
	err = x.scanDead(keyOfDead(from, 0), keyOfDead(end, 0), func(g DeadVersion) error { return take(g.entry, g.birth <= at && at < g.Death) })
	entries = slices.DeleteFunc(entries, func(e entry) bool { return bytes.Compare(e.key, end) >= 0 })
	slices.SortStableFunc(entries, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	return entries, end, err
}

// endOfVolume returns the least key of a kind above those of a volume's files.
func endOfVolume(kind byte, volume file.VolumeID) []byte {
	return tree.After(keyOfFile(kind, file.ID{Volume: volume})[:5])
}

// DropNewer deletes the files and attributes of a volume that were born after an
// epoch, from a cursor on, until more says no. The cursor begins and ends as nil.
func (x *Writer) DropNewer(volume file.VolumeID, after Epoch, cursor []byte, more func() bool) (next []byte, err error) {
	if cursor == nil {
		cursor = keyOfFile(fileKey, file.ID{Volume: volume})
	}
	err = x.scanLiving(cursor, endOfVolume(fileKey, volume), func(e entry) error {
		if !more() {
			next = e.key
			return Stop
		}
		if e.birth <= after {
			return nil
		}
		if len(e.key) == 1+wire.IDLen {
			key := wire.Read(e.key[1:])
			if err := x.forgetFile(key.KeyID()); err != nil {
				return err
			}
		}
		return x.DeleteEntry(e.key)
	})
	return next, err
}
