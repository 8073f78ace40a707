package index

import (
	"errors"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// Layer is some blocks of a file's cell that lie in one placement.
type Layer struct {
	Placement cell.ID
	Shift     int // from a block of the cell to that of the placement
	Birth     Epoch

	Blocks cell.Bits // of the cell
	Ask    cell.Ask
	Saved  file.Block // its part in the file's count
}

// Source returns the layer's blocks as the placement numbers them.
func (l Layer) Source() cell.Bits { return l.Blocks.Shifted(l.Shift) }

// Same reports whether two layers are versions of one.
func (l Layer) Same(other Layer) bool {
	return l.Placement == other.Placement && l.Shift == other.Shift && l.Birth == other.Birth
}

// Range is a file's range map for one cell. It has one layer, unless blocks that
// were shared with a snapshot or a clone have been replaced.
type Range struct {
	Cell   cell.Index
	Layers []Layer // which have no block in common
	// Promised are the holes that have space set aside, for a RAID level.
	Promised   cell.Bits
	PromisedAs file.RAID
}

// Data returns the blocks that are not holes.
func (r Range) Data() (blocks cell.Bits) {
	for i := range r.Layers {
		blocks = blocks.Or(r.Layers[i].Blocks)
	}
	return blocks
}

// Find returns the range's version of a layer, which may have no blocks.
func (r Range) Find(l Layer) Layer {
	for _, have := range r.Layers {
		if have.Same(l) {
			return have
		}
	}
	l.Blocks, l.Saved = cell.Bits{}, 0
	return l
}

const rangeKeyLen = 1 + wire.IDLen + 8

func keyOfRange(id file.ID, at cell.Index) []byte {
	return wire.AppendKeyInt(keyOfFile(rangeKey, id), int64(at))
}

func splitRangeKey(key []byte) (file.ID, cell.Index, error) {
	r := wire.Read(key[1:min(len(key), rangeKeyLen)])
	id, at := r.KeyID(), takeCell(&r)
	return id, at, r.Done("a range map's key")
}

// A layer, with numbers as varints. Its key ends with the first line.
//
//	birth | stream | cell | fork | shift + 255
//	blocks | spare u8 | wish u8 | saved
func (l Layer) entry(id file.ID, at cell.Index) entry {
	key, body := wire.Writer(keyOfRange(id, at)), make(wire.Writer, 0, 16)
	key.Int(int64(l.Birth))
	key.Uint(uint64(l.Placement.Stream))
	key.Int(int64(l.Placement.Cell))
	key.Uint(uint64(l.Placement.Fork))
	key.Int(int64(l.Shift + cell.Blocks - 1))
	l.Blocks.Encode(&body)
	body.Raw([]byte{l.Ask.Spare, byte(l.Ask.Wish)})
	body.Block(l.Saved)
	return entry{key, body, l.Birth}
}

// add reads one of the range's entries. That of its promises has no more to its
// key, and holds: promised | raid.
func (r *Range) add(e entry) error {
	key, body := wire.Read(e.key[rangeKeyLen:]), wire.Read(e.body)
	if key.Len() == 0 {
		r.Promised, r.PromisedAs = cell.DecodeBits(&body), cell.DecodeRAID(&body)
		return body.Done("a reservation")
	}
	l := Layer{Birth: takeEpoch(&key), Placement: cell.ID{
		Stream: file.Number(key.Uint(uint64(file.MaxNumber))), Cell: cell.Index(key.Int(int64(cell.MaxIndex - 1))),
		Fork: cell.Fork(key.Uint(uint64(cell.MaxFork))),
	}}
	l.Shift, l.Blocks = int(key.Int(2*(cell.Blocks-1)))-(cell.Blocks-1), cell.DecodeBits(&body)
	l.Ask, l.Saved = cell.Ask{Spare: body.U8(), Wish: cell.Wish(body.U8())}, file.Block(body.Int(cell.Blocks))
	body.Require(l.Birth == e.birth && l.Ask.Spare < file.MaxWidth && l.Ask.Wish <= cell.MaxWish &&
		!l.Blocks.Empty() && l.Source().Count() == l.Blocks.Count())
	if err := errors.Join(key.Done("a layer's key"), body.Done("a layer")); err != nil {
		return err
	}
	// A snapshot has a layer in parts, if those died at different times.
	if n := len(r.Layers) - 1; n >= 0 && r.Layers[n].Same(l) {
		r.Layers[n].Blocks = r.Layers[n].Blocks.Or(l.Blocks)
	} else {
		r.Layers = append(r.Layers, l)
	}
	return nil
}

// Range returns the range map of a cell. That of a plain hole is empty.
func (x *Index) Range(id file.ID, at cell.Index) (Range, error) {
	found := Range{Cell: at}
	err := x.Ranges(id, at.Span(0, cell.Blocks), func(r Range) error {
		found = r
		return nil
	})
	return found, err
}

// Ranges visits the cells that a span touches, but for plain holes.
func (x *Index) Ranges(id file.ID, span file.Span, visit func(Range) error) error {
	first, end := cell.Cover(span)
	id, at := x.Catalog().lens(id)
	return x.scanRanges(at, keyOfRange(id, first), keyOfRange(id, end), func(_ file.ID, r Range) error { return visit(r) })
}

// AllRanges visits the ranges of all volumes, from a cell of a file on.
func (x *Index) AllRanges(from Spot, visit func(file.ID, Range) error) error {
	return x.scanRanges(Now, keyOfRange(from.File, from.Cell), []byte{rangeKey + 1}, visit)
}

func (x *Index) scanRanges(at Epoch, from, to []byte, visit func(file.ID, Range) error) error {
	var owner file.ID
	var r Range
	flush := func() error {
		whole := r
		if r = (Range{}); at != Now {
			whole.Promised = cell.Bits{}
		}
		if len(whole.Layers) == 0 && whole.Promised.Empty() {
			return nil
		}
		return visit(owner, whole)
	}
	err := x.scanAt(at, from, to, func(e entry) error {
		id, index, err := splitRangeKey(e.key)
		if err == nil && (id != owner || index != r.Cell) {
			err = flush()
		}
		if err != nil {
			return err
		}
		owner, r.Cell = id, index
		return r.add(e)
	})
	if err == nil {
		if err = flush(); errors.Is(err, Stop) {
			return nil
		}
	}
	return err
}

// SetPromised changes the promised holes of old, which is what Range returns.
func (x *Index) SetPromised(id file.ID, old Range, holes cell.Bits, raid file.RAID) error {
	if holes == old.Promised && (holes.Empty() || raid == old.PromisedAs) {
		return nil
	}
	x.Totals.AddRange(old, -1)
	x.Totals.AddRange(Range{Promised: holes, PromisedAs: raid}, 1)
	if holes.Empty() {
		return x.Tree.Delete(keyOfRange(id, old.Cell))
	}
	var w wire.Writer
	holes.Encode(&w)
	cell.EncodeRAID(&w, raid)
	return x.store(keyOfRange(id, old.Cell), entry{body: w})
}

// PutLayer stores a layer, or deletes one without blocks. Snapshots that hold the
// layer see the change, and its claims are the caller's business.
func (x *Index) PutLayer(id file.ID, at cell.Index, l Layer) error {
	e := l.entry(id, at)
	if l.Blocks.Empty() {
		return x.Tree.Delete(e.key)
	}
	return x.store(e.key, e)
}

// BuryLayer leaves the blocks of l to the snapshots that hold them. It returns
// their grave as it was, if others of the layer died in this epoch, and as it is.
func (x *Index) BuryLayer(id file.ID, at cell.Index, l Layer) (before, after Layer, err error) {
	g := Grave{l.entry(id, at), id.Volume, x.Catalog().Volumes[id.Volume].Epoch}
	old, found, err := x.load(keyOfGrave(g.key, g.Death))
	if old.key = g.key; found {
		_, before, _, err = Grave{entry: old}.Layer()
	}
	if err != nil {
		return Layer{}, Layer{}, err
	}
	l.Blocks, l.Ask, l.Saved = l.Blocks.Or(before.Blocks), cell.Ask{Spare: max(l.Ask.Spare, before.Ask.Spare)}, 0
	g.entry = l.entry(id, at)
	return before, l, x.bury(g)
}
