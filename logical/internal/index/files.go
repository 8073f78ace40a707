package index

import (
	"bytes"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// File is what the index knows of a file beside its attributes and ranges.
type File struct {
	file.Info
	Type file.Type
	Home cell.Devices // where it was last moved to as a whole
}

// A file, as varints: size | blocks | reserved | type | home
func decodeFile(value []byte) (File, error) {
	r := wire.Read(value)
	f := File{
		Info: file.Info{Size: r.Int(file.MaxSize), Blocks: r.Block(), Reserved: r.Block()},
		Type: file.Type(r.Uint(255)), Home: cell.Devices(r.Uint(uint64(cell.AllDevices))),
	}
	return f, r.Done("a file's entry")
}

// File returns a file, or [file.ErrNotFound].
func (x *Index) File(id file.ID) (File, error) {
	value, found, err := x.Tree.Get(keyOfFile(fileKey, id))
	switch {
	case err != nil:
		return File{}, err
	case !found:
		return File{}, file.ErrNotFound
	}
	return decodeFile(value)
}

// PutFile stores a file.
func (x *Index) PutFile(id file.ID, f File) error {
	w := make(wire.Writer, 0, 32)
	w.Int(f.Size)
	w.Block(max(0, f.Blocks))
	w.Block(max(0, f.Reserved))
	w.Uint(uint64(f.Type))
	w.Uint(uint64(f.Home))
	return x.Tree.Put(keyOfFile(fileKey, id), w)
}

// DeleteFile removes a file with its attributes. Its ranges are gone already.
func (x *Index) DeleteFile(id file.ID) (err error) {
	key := keyOfFile(fileKey, id)
	scanErr := x.Tree.Scan(key, tree.After(key), func(key, _ []byte) bool {
		err = x.Tree.Delete(key)
		return err == nil
	})
	return errors.Join(scanErr, err, x.SetPending(id, false))
}

// Files visits the files of all volumes from an ID on.
func (x *Index) Files(from file.ID, visit func(file.ID, File) error) error {
	for at, done := keyOfFile(fileKey, from), false; at != nil && !done; {
		start, attrs := at, 0
		at = nil
		err := x.scanKind(start, func(key *wire.Reader, value []byte) error {
			id := key.KeyID()
			if key.Len() > 0 {
				// Leap over a long run of attributes, such as a large folder's.
				if attrs++; attrs > 64 {
					at = tree.After(keyOfFile(fileKey, id))
					return Stop
				}
				return nil
			}
			attrs = 0
			f, err := decodeFile(value)
			if err = errors.Join(err, key.Done("a file's key")); err == nil {
				err = visit(id, f)
			}
			done = err != nil
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func keyOfAttr(id file.ID, key file.Key) []byte {
	return append(append(keyOfFile(fileKey, id), 0), key...)
}

// Attr returns an attribute's value.
func (x *Index) Attr(id file.ID, key file.Key) (value []byte, found bool, err error) {
	return x.Tree.Get(keyOfAttr(id, key))
}

// PutAttr sets an attribute.
func (x *Index) PutAttr(id file.ID, key file.Key, value []byte) error {
	return x.Tree.Put(keyOfAttr(id, key), value)
}

// DeleteAttr removes an attribute, if it is there.
func (x *Index) DeleteAttr(id file.ID, key file.Key) error { return x.Tree.Delete(keyOfAttr(id, key)) }

// Attrs returns the first limit attributes with from <= key < to.
func (x *Index) Attrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	prefix := len(keyOfAttr(id, ""))
	err = x.Tree.Scan(keyOfAttr(id, from), keyOfAttr(id, to), func(key, value []byte) bool {
		if len(attrs) < limit {
			attrs = append(attrs, file.Attr{Key: file.Key(key[prefix:]), Value: value})
		}
		return len(attrs) < limit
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

// CheckKeys reports attributes without a file, and keys of no known kind.
func (x *Index) CheckKeys(report func(error)) error {
	known := []byte{volumeKey, settingKey, fileKey, rangeKey, placementKey, garbageKey, weakKey, litterKey, pendingKey}
	var owner []byte
	return x.Tree.Scan(nil, nil, func(key, _ []byte) bool {
		switch {
		case len(key) == 0 || bytes.IndexByte(known, key[0]) < 0:
			report(fmt.Errorf("the index has the unknown key %x: %w", key, file.ErrCorrupt))
		case key[0] != fileKey:
		case len(key) == 1+wire.IDLen:
			owner = append(key[:len(key):len(key)], 0)
		case owner == nil || !bytes.HasPrefix(key, owner):
			report(fmt.Errorf("the attribute %x has no file: %w", key, file.ErrCorrupt))
		}
		return true
	})
}
