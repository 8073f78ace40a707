package index

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// Range is the entry of a file's range map for one cell.
type Range struct {
	Cell      cell.Index
	Placed    bool // it has data
	Placement cell.ID
	// Promised are the holes that have space set aside, for a RAID level.
	Promised   cell.Bits
	PromisedAs file.RAID
}

func keyOfRange(id file.ID, at cell.Index) []byte {
	return wire.AppendKeyInt(keyOfFile(rangeKey, id), int64(at))
}

// A range, with numbers as varints:
//
//	placed u8 | if so: stream, cell, fork | promised | unless empty: raid
func decodeRange(at cell.Index, value []byte) (Range, error) {
	r := wire.Read(value)
	e := Range{Cell: at, Placed: r.Bool()}
	if e.Placed {
		e.Placement = cell.ID{
			Stream: file.Number(r.Uint(uint64(file.MaxNumber))), Cell: cell.Index(r.Int(int64(cell.MaxIndex - 1))),
			Fork: cell.Fork(r.Uint(uint64(cell.MaxFork))),
		}
	}
	if e.Promised = cell.DecodeBits(&r); !e.Promised.Empty() {
		e.PromisedAs = cell.DecodeRAID(&r)
	}
	return e, r.Done("a range map")
}

// Range returns the entry for a cell. That of a plain hole is empty.
func (x *Index) Range(id file.ID, at cell.Index) (Range, error) {
	value, found, err := x.Tree.Get(keyOfRange(id, at))
	if !found {
		return Range{Cell: at}, err
	}
	return decodeRange(at, value)
}

// Ranges visits the entries for the cells that a span touches.
func (x *Index) Ranges(id file.ID, span file.Span, visit func(Range) error) error {
	first, end := cell.Cover(span)
	return x.scanRanges(keyOfRange(id, first), keyOfRange(id, end), func(_ file.ID, r Range) error { return visit(r) })
}

// AllRanges visits the entries of every file.
func (x *Index) AllRanges(visit func(file.ID, Range) error) error {
	return x.scanRanges([]byte{rangeKey}, []byte{rangeKey + 1}, visit)
}

func (x *Index) scanRanges(from, to []byte, visit func(file.ID, Range) error) error {
	return x.scan(from, to, func(key *wire.Reader, value []byte) error {
		id := key.KeyID()
		r, err := decodeRange(takeCell(key), value)
		if err = errors.Join(err, key.Done("a range map's key")); err != nil {
			return err
		}
		return visit(id, r)
	})
}

// SetRange replaces the entry old, which is what Range returns, with r.
func (x *Index) SetRange(id file.ID, old, r Range) error {
	x.Totals.AddRange(old, -1)
	x.Totals.AddRange(r, 1)
	if !r.Placed && r.Promised.Empty() {
		return x.Tree.Delete(keyOfRange(id, r.Cell))
	}
	w := make(wire.Writer, 0, 32)
	if w.Bool(r.Placed); r.Placed {
		w.Uint(uint64(r.Placement.Stream))
		w.Int(int64(r.Placement.Cell))
		w.Uint(uint64(r.Placement.Fork))
	}
	if r.Promised.Encode(&w); !r.Promised.Empty() {
		cell.EncodeRAID(&w, r.PromisedAs)
	}
	return x.Tree.Put(keyOfRange(id, r.Cell), w)
}

// Placement returns a placement, or nil if there is none.
func (x *Index) Placement(id cell.ID) (*cell.Placement, error) {
	value, found, err := x.Tree.Get(keyOfPlacement(placementKey, id))
	if !found {
		return nil, err
	}
	return cell.Decode(id, value)
}

// ErrDangling means that a range names a placement that is not there. A reader
// can also meet it while the range is being removed.
var ErrDangling = fmt.Errorf("a range map names a missing placement: %w", file.ErrCorrupt)

// PlacementOf returns the placement of a range, or nil if it has no data.
func (x *Index) PlacementOf(r Range) (*cell.Placement, error) {
	if !r.Placed {
		return nil, nil
	}
	p, err := x.Placement(r.Placement)
	if p == nil && err == nil {
		err = ErrDangling
	}
	return p, err
}

// Placements visits the placements from an ID on.
func (x *Index) Placements(from cell.ID, visit func(*cell.Placement) error) error {
	return x.scanPlacementKeys(placementKey, from, func(id cell.ID, value []byte) error {
		p, err := cell.Decode(id, value)
		if err != nil {
			return err
		}
		return visit(p)
	})
}

func (x *Index) scanPlacementKeys(kind byte, from cell.ID, visit func(cell.ID, []byte) error) error {
	return x.scanKind(keyOfPlacement(kind, from), func(key *wire.Reader, value []byte) error {
		id := takePlacement(key)
		if err := key.Done("a placement's key"); err != nil {
			return err
		}
		return visit(id, value)
	})
}

// UnusedID returns the lowest ID for a cell of a stream that no placement has.
func (x *Index) UnusedID(stream file.Number, at cell.Index) (cell.ID, error) {
	for id := (cell.ID{Stream: stream, Cell: at}); id.Fork <= cell.MaxFork; id.Fork++ {
		if _, found, err := x.Tree.Get(keyOfPlacement(placementKey, id)); !found {
			return id, err
		}
	}
	return cell.ID{}, fmt.Errorf("the number of versions of a cell is %w", file.ErrTooLarge)
}

// SetPlacement replaces old, which is what Placement returns, with p. Either
// may be nil. A placement that needs mending joins the weak ones.
func (x *Index) SetPlacement(old, p *cell.Placement) error {
	x.Totals.AddPlacement(old, -1)
	x.Totals.AddPlacement(p, 1)
	if p == nil {
		return errors.Join(x.Tree.Delete(keyOfPlacement(placementKey, old.ID)), x.SetWeak(old.ID, false))
	}
	err := x.Tree.Put(keyOfPlacement(placementKey, p.ID), p.Encode())
	if err == nil && (!p.Whole() || p.Untidy()) {
		err = x.SetWeak(p.ID, true)
	}
	return err
}
