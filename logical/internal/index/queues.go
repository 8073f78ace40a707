package index

import (
	"cmp"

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

func (x *Index) marked(key []byte) (bool, error) {
	_, found, err := x.Tree.Get(key)
	return found, err
}

// SetWeak adds a placement to those that need mending, or takes it out.
func (x *Index) SetWeak(id cell.ID, on bool) error { return x.mark(keyOfPlacement(weakKey, id), on) }

// IsWeak reports whether a placement is among those that need mending.
func (x *Index) IsWeak(id cell.ID) (bool, error) { return x.marked(keyOfPlacement(weakKey, id)) }

// Weak visits the placements that need mending, from an ID on.
func (x *Index) Weak(from cell.ID, visit func(cell.ID) error) error {
	return x.scanPlacementKeys(weakKey, from, func(id cell.ID, _ []byte) error { return visit(id) })
}

// SetGarbage says whether a placement has blocks without an owner, which are yet
// to be freed.
func (x *Index) SetGarbage(id cell.ID, on bool) error {
	return x.mark(keyOfPlacement(garbageKey, id), on)
}

// IsGarbage reports whether a placement has blocks that are yet to be freed.
func (x *Index) IsGarbage(id cell.ID) (bool, error) { return x.marked(keyOfPlacement(garbageKey, id)) }

// Garbage visits the placements that have blocks which are yet to be freed.
func (x *Index) Garbage(visit func(cell.ID) error) error {
	return x.scanPlacementKeys(garbageKey, cell.ID{}, func(id cell.ID, _ []byte) error { return visit(id) })
}

// AddCold notes that much of a placement has been left to snapshots. The spot is
// the cell of a file, not of a physical one, that may hold the rest.
func (x *Index) AddCold(id cell.ID, rest Spot) error {
	var w wire.Writer
	w.ID(rest.File)
	w.Int(int64(rest.Cell))
	return x.Tree.Put(keyOfPlacement(coldKey, id), w)
}

// DeleteCold takes a placement off the list of cold ones.
func (x *Index) DeleteCold(id cell.ID) error { return x.Tree.Delete(keyOfPlacement(coldKey, id)) }

// Cold visits the cold placements, from an ID on.
func (x *Index) Cold(from cell.ID, visit func(id cell.ID, rest Spot) error) error {
	return x.scanPlacementKeys(coldKey, from, func(id cell.ID, value []byte) error {
		r := wire.Read(value)
		rest := Spot{r.ID(), cell.Index(r.Int(int64(cell.MaxIndex - 1)))}
		if err := r.Done("the list of cold data"); err != nil {
			return err
		}
		return visit(id, rest)
	})
}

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
func (x *Index) HasLitter(d cell.Device, s Spot) (bool, error) { return x.marked(keyOfLitter(d, s)) }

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
func (x *Index) IsPending(id file.ID) (bool, error) { return x.marked(keyOfFile(pendingKey, id)) }

// Pending visits the files whose data may not follow their policy yet.
func (x *Index) Pending(from file.ID, visit func(file.ID) error) error {
	return x.scanFileKeys(pendingKey, from, visit)
}

// SetKept says whether some of a file's data keeps more redundancy than its
// policy asks for, for the sake of a snapshot or a clone.
func (x *Index) SetKept(id file.ID, on bool) error { return x.mark(keyOfFile(keptKey, id), on) }

// Kept visits the files that keep redundancy for others.
func (x *Index) Kept(visit func(file.ID) error) error {
	return x.scanFileKeys(keptKey, file.ID{}, visit)
}

func (x *Index) scanFileKeys(kind byte, from file.ID, visit func(file.ID) error) error {
	return x.scanKind(keyOfFile(kind, from), func(key *wire.Reader, _ []byte) error {
		id := key.KeyID()
		if err := key.Done("the list of policy changes"); err != nil {
			return err
		}
		return visit(id)
	})
}
