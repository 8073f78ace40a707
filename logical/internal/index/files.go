package index

import (
	"bytes"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// File is what the index knows of a file beside its attributes and ranges.
type File struct {
	file.Info
	Type file.Type
	Home chunk.Devices // where it was last moved to as a whole
	Cut  Cut
}

// Used returns the blocks that count towards its volume's quota.
func (f File) Used() file.Block { return f.Blocks + f.Reserved - f.Saved }

// A file, as varints: size | blocks | reserved | saved | type | home | cut, if it has one
func (f File) encode() []byte {
	w := make(wire.Writer, 0, 32)
	w.Int(f.Size)
	w.Block(max(0, f.Blocks))
	w.Block(max(0, f.Reserved))
	w.Block(max(0, min(f.Saved, f.Blocks)))
	w.Uint(uint64(f.Type))
	w.Uint(uint64(f.Home))
	if f.Cut != 0 {
		w.Int(int64(f.Cut))
	}
	return w
}

func decodeFile(value []byte, at Epoch) (File, error) {
	r := wire.Read(value)
	f := File{
		Info: file.Info{Size: r.Int(file.MaxSize), Blocks: r.Block(), Reserved: r.Block(), Saved: r.Block()},
		Type: file.Type(r.Uint(255)), Home: chunk.Devices(r.Uint(uint64(chunk.AllDevices))),
	}
	if r.Len() > 0 {
		f.Cut = Cut(r.Int(int64(CutAt(chunk.MaxIndex))))
	}
	r.Require(f.Saved <= f.Blocks)
	if at != Now {
		f.Reserved, f.Cut = 0, 0 // a snapshot holds no preallocations, and no void entries
	}
	return f, r.Done("a file's entry")
}

// File returns a file, or [file.ErrNotFound].
func (x *Index) File(id file.ID) (File, error) {
	id, at := x.Catalog().lens(id)
	value, found, err := x.get(keyOfFile(fileKey, id), at)
	switch {
	case err != nil:
		return File{}, err
	case !found:
		return File{}, file.ErrNotFound
	}
	return decodeFile(value, at)
}

// Stat describes a file's data.
func (x *Index) Stat(id file.ID) (file.Info, error) {
	f, err := x.File(id)
	return f.Info, err
}

// PutFile stores a file.
func (x *Writer) PutFile(id file.ID, f File) error {
	return x.put(id.Volume, keyOfFile(fileKey, id), f.encode())
}

// AmendFile changes a file's entry in ways that its snapshots may see too.
func (x *Writer) AmendFile(id file.ID, f File) error {
	key := keyOfFile(fileKey, id)
	e, found, err := x.load(key)
	if !found {
		return err
	}
	e.body = f.encode()
	return x.store(key, e)
}

// DeleteFile removes a file with its attributes. Its ranges are gone already.
func (x *Writer) DeleteFile(id file.ID) error {
	key := keyOfFile(fileKey, id)
	err := x.scanLiving(key, tree.After(key), func(e entry) error {
		if err := x.retire(id.Volume, e); err != nil {
			return err
		}
		return x.DeleteEntry(e.key)
	})
	if err != nil {
		return err
	}
	return x.forgetFile(id)
}

// forgetFile takes a file off the queues.
func (x *Writer) forgetFile(id file.ID) error {
	if err := x.SetPending(id, false); err != nil {
		return err
	}
	return x.SetKept(id, false)
}

// Files visits the files of a snapshot, or else of all volumes, from an ID on.
func (x *Index) Files(from file.ID, visit func(file.ID, File) error) (err error) {
	first, at := x.Catalog().lens(from)
	end := []byte{fileKey + 1}
	if at != Now {
		end = endOfVolume(fileKey, first.Volume)
	}
	var last []byte
	for next := keyOfFile(fileKey, first); next != nil && err == nil; {
		start, attrs := next, 0
		next = nil
		err = x.scanAt(at, start, end, func(e entry) error {
			key := wire.Read(e.key[1:])
			id := key.KeyID()
			if key.Len() > 0 || bytes.Equal(e.key, last) {
				// Leap over a long run of attributes, such as a large folder's.
				attrs++
				if attrs > 64 {
					next = tree.After(keyOfFile(fileKey, id))
					return Stop
				}
				return nil
			}
			attrs, last = 0, e.key
			if at != Now {
				id.Volume = from.Volume
			}
			f, err := decodeFile(e.body, at)
			err = errors.Join(err, key.Done("a file's key"))
			if err != nil {
				return err
			}
			return visit(id, f)
		})
	}
	return err
}

func keyOfAttr(id file.ID, key file.Key) []byte {
	return append(append(keyOfFile(fileKey, id), 0), key...)
}

// Attr returns an attribute's value.
func (x *Index) Attr(id file.ID, key file.Key) (value []byte, found bool, err error) {
	id, at := x.Catalog().lens(id)
	return x.get(keyOfAttr(id, key), at)
}

// PutAttr sets an attribute.
func (x *Writer) PutAttr(id file.ID, key file.Key, value []byte) error {
	return x.put(id.Volume, keyOfAttr(id, key), value)
}

// DeleteAttr removes an attribute, if it is there.
func (x *Writer) DeleteAttr(id file.ID, key file.Key) error {
	return x.remove(id.Volume, keyOfAttr(id, key))
}

// Attrs returns the first limit attributes with from <= key < to.
func (x *Index) Attrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	id, at := x.Catalog().lens(id)
	const prefix = 1 + wire.IDLen + 1
	err = x.scanAt(at, keyOfAttr(id, from), keyOfAttr(id, to), func(e entry) error {
		if key, n := file.Key(e.key[prefix:]), len(attrs); n < limit && (n == 0 || attrs[n-1].Key != key) {
			attrs = append(attrs, file.Attr{Key: key, Value: e.body})
		}
		if len(attrs) >= limit {
			return Stop
		}
		return nil
	})
	return attrs, err
}

// Policy returns a file's policy, which is zero if it has none.
func (x *Index) Policy(id file.ID) (file.Policy, error) {
	value, found, err := x.Attr(id, file.PolicyKey)
	if !found {
		return file.Policy{}, err
	}
	return file.DecodePolicy(value)
}

// EffectivePolicy returns a file's policy with its volume's defaults.
func (x *Index) EffectivePolicy(id file.ID) (file.Policy, error) {
	policy, err := x.Policy(id)
	return x.Catalog().WithDefaults(id.Volume, policy), err
}

// CheckKeys reports attributes without a file, and keys of no known kind.
func (x *Index) CheckKeys(report func(error)) error {
	known := []byte{
		volumeKey, snapshotKey, usedKey, nextKey, settingKey, fileKey, rangeKey, deadKey, deadListKey,
		placementKey, refCountsKey, coldKey, garbageKey, degradedKey, dirtyRegionKey, pendingKey, keptKey, lossKey, splitKey,
		cachedKey, landedKey, cutKey,
	}
	var owner []byte
	return x.Entries(func(key, _ []byte) error {
		switch {
		case len(key) == 0 || bytes.IndexByte(known, key[0]) < 0:
			report(fmt.Errorf("the index has the unknown key %x: %w", key, file.ErrCorrupt))
		case key[0] != fileKey || x.unfinished(key):
		case len(key) == 1+wire.IDLen:
			owner = append(key[:len(key):len(key)], 0)
		case owner == nil || !bytes.HasPrefix(key, owner):
			report(fmt.Errorf("the attribute %x has no file: %w", key, file.ErrCorrupt))
		}
		return nil
	})
}

// unfinished reports whether a key is of a volume that is half rolled back or destroyed.
func (x *Index) unfinished(key []byte) bool {
	r := wire.Read(key[1:])
	v, ok := x.Catalog().Volumes[r.KeyID().Volume]
	return ok && !v.Writable()
}
