package index

import (
	"cmp"
	"errors"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// Extent is some blocks of a file's chunk that lie in one placement.
type Extent struct {
	Placement chunk.ID
	Shift     int // from a block of the chunk to that of the placement
	Birth     Epoch

	Blocks     chunk.Bits // of the chunk
	Constraint chunk.Constraint
	Saved      file.Block // its part in the file's count
}

// Source returns the extent's blocks as the placement numbers them.
func (l Extent) Source() chunk.Bits { return l.Blocks.Shifted(l.Shift) }

// Same reports whether two extents are versions of one.
func (l Extent) Same(other Extent) bool {
	return l.Placement == other.Placement && l.Shift == other.Shift && l.Birth == other.Birth
}

// Range is a file's range map for one chunk. It has one extent, unless blocks that
// were shared with a snapshot or a clone have been replaced.
type Range struct {
	Chunk   chunk.Index
	Extents []Extent // which have no block in common
	// Preallocated are the holes that have space set aside, for a RAID level.
	Preallocated   chunk.Bits
	PreallocatedAs file.RAID
}

// Data returns the blocks that are not holes.
func (r Range) Data() (blocks chunk.Bits) {
	for i := range r.Extents {
		blocks = blocks.Or(r.Extents[i].Blocks)
	}
	return blocks
}

// Find returns the range's version of an extent, which may have no blocks.
func (r Range) Find(l Extent) Extent {
	for _, have := range r.Extents {
		if have.Same(l) {
			return have
		}
	}
	l.Blocks, l.Saved = chunk.Bits{}, 0
	return l
}

const rangeKeyLen = 1 + wire.IDLen + 8

func keyOfRange(id file.ID, at chunk.Index) []byte {
	return wire.AppendKeyInt(keyOfFile(rangeKey, id), int64(at))
}

func splitRangeKey(key []byte) (file.ID, chunk.Index, error) {
	r := wire.Read(key[1:min(len(key), rangeKeyLen)])
	id, at := r.KeyID(), takeChunk(&r)
	return id, at, r.Done("a range map's key")
}

// An extent, with numbers as varints. Its key ends with the first line.
//
//	birth | stream | chunk | fork | shift + 255
//	blocks | redundancy u8 | hint u8 | saved
func (l Extent) entry(id file.ID, at chunk.Index) entry {
	key, body := wire.Writer(keyOfRange(id, at)), make(wire.Writer, 0, 16)
	key.Int(int64(l.Birth))
	key.Uint(uint64(l.Placement.Stream))
	key.Int(int64(l.Placement.Chunk))
	key.Uint(uint64(l.Placement.Fork))
	key.Int(int64(l.Shift + chunk.Blocks - 1))
	l.Blocks.Encode(&body)
	body.Raw([]byte{l.Constraint.Redundancy, byte(l.Constraint.Hint)})
	body.Block(l.Saved)
	return entry{key, body, l.Birth}
}

// add reads one of the range's entries. That of its preallocations has no more to its
// key, and holds: preallocated | raid.
func (r *Range) add(e entry) error {
	key, body := wire.Read(e.key[rangeKeyLen:]), wire.Read(e.body)
	if key.Len() == 0 {
		r.Preallocated, r.PreallocatedAs = chunk.DecodeBits(&body), chunk.DecodeRAID(&body)
		return body.Done("a reservation")
	}
	l := Extent{Birth: takeEpoch(&key), Placement: chunk.ID{
		Stream: file.Number(key.Uint(uint64(file.MaxNumber))), Chunk: chunk.Index(key.Int(int64(chunk.MaxIndex - 1))),
		Fork: chunk.Fork(key.Uint(uint64(chunk.MaxFork))),
	}}
	l.Shift, l.Blocks = int(key.Int(2*(chunk.Blocks-1)))-(chunk.Blocks-1), chunk.DecodeBits(&body)
	l.Constraint, l.Saved = chunk.Constraint{Redundancy: body.U8(), Hint: chunk.Hint(body.U8())}, file.Block(body.Int(chunk.Blocks))
	body.Require(l.Birth == e.birth && l.Constraint.Redundancy < file.MaxWidth && l.Constraint.Hint <= chunk.MaxHint &&
		!l.Blocks.Empty() && l.Source().Count() == l.Blocks.Count())
	if err := errors.Join(key.Done("an extent's key"), body.Done("an extent")); err != nil {
		return err
	}
	// A snapshot has an extent in parts, if those died at different times.
	if n := len(r.Extents) - 1; n >= 0 && r.Extents[n].Same(l) {
		r.Extents[n].Blocks = r.Extents[n].Blocks.Or(l.Blocks)
	} else {
		r.Extents = append(r.Extents, l)
	}
	return nil
}

// Range returns the range map of a chunk. That of a plain hole is empty.
func (x *Index) Range(id file.ID, at chunk.Index) (Range, error) {
	found := Range{Chunk: at}
	err := x.Ranges(id, at.Span(0, chunk.Blocks), func(r Range) error {
		found = r
		return nil
	})
	return found, err
}

// Ranges visits the chunks that a span touches, but for plain holes and what is void.
func (x *Index) Ranges(id file.ID, span file.Span, visit func(Range) error) error {
	first, end := chunk.Cover(span)
	id, at := x.Catalog().lens(id)
	if at == Now {
		cut, err := x.CutOf(id)
		if err != nil {
			return err
		}
		end = min(end, cut.Chunk())
	}
	return x.scanRanges(at, keyOfRange(id, first), keyOfRange(id, end), func(_ file.ID, r Range) error { return visit(r) })
}

// AllRanges visits the ranges of all volumes, void or not, from a chunk of a file on.
func (x *Index) AllRanges(from chunk.Region, visit func(file.ID, Range) error) error {
	return x.scanRanges(Now, keyOfRange(from.File, from.Chunk), []byte{rangeKey + 1}, visit)
}

func (x *Index) scanRanges(at Epoch, from, to []byte, visit func(file.ID, Range) error) error {
	var owner file.ID
	var r Range
	flush := func() error {
		whole := r
		r = Range{}
		if at != Now {
			whole.Preallocated = chunk.Bits{}
		}
		if len(whole.Extents) == 0 && whole.Preallocated.Empty() {
			return nil
		}
		return visit(owner, whole)
	}
	err := x.scanAt(at, from, to, func(e entry) error {
		id, index, err := splitRangeKey(e.key)
		if err == nil && (id != owner || index != r.Chunk) {
			err = flush()
		}
		if err != nil {
			return err
		}
		owner, r.Chunk = id, index
		return r.add(e)
	})
	if err == nil {
		err = flush()
		if errors.Is(err, Stop) {
			return nil
		}
	}
	return err
}

// SetPreallocated changes the preallocated holes of old, which is what Range returns.
func (x *Writer) SetPreallocated(id file.ID, old Range, holes chunk.Bits, raid file.RAID) error {
	if holes == old.Preallocated && (holes.Empty() || raid == old.PreallocatedAs) {
		return nil
	}
	var err error
	if holes.Empty() {
		err = x.DeleteEntry(keyOfRange(id, old.Chunk))
	} else {
		var w wire.Writer
		holes.Encode(&w)
		chunk.EncodeRAID(&w, raid)
		err = x.store(keyOfRange(id, old.Chunk), entry{body: w})
	}
	if err != nil {
		return err
	}
	x.totals.AddRange(old, -1)
	x.totals.AddRange(Range{Preallocated: holes, PreallocatedAs: raid}, 1)
	return nil
}

// PutExtent stores an extent, or deletes one without blocks. Snapshots that hold the
// extent see the change, and its reference counts are the caller's business.
func (x *Writer) PutExtent(id file.ID, at chunk.Index, l Extent) error {
	e := l.entry(id, at)
	if l.Blocks.Empty() {
		return x.DeleteEntry(e.key)
	}
	return x.store(e.key, e)
}

// RetireExtent leaves the blocks of l to the snapshots that hold them. It returns
// their dead version as it was, if others of the extent died in this epoch, and as it is.
func (x *Writer) RetireExtent(id file.ID, at chunk.Index, l Extent) (before, after Extent, err error) {
	g := DeadVersion{l.entry(id, at), id.Volume, x.Catalog().Volumes[id.Volume].Epoch}
	old, found, err := x.load(keyOfDead(g.key, g.Death))
	if found {
		old.key = g.key
		_, before, _, err = DeadVersion{entry: old}.Extent()
	}
	if err != nil {
		return Extent{}, Extent{}, err
	}
	l.Blocks, l.Constraint, l.Saved = l.Blocks.Or(before.Blocks), chunk.Constraint{Redundancy: max(l.Constraint.Redundancy, before.Constraint.Redundancy)}, 0
	g.entry = l.entry(id, at)
	return before, l, x.putDead(g)
}

// CanRelease returns the damage that taking blocks out of an extent would meet.
func (x *Index) CanRelease(id file.ID, at chunk.Index, l Extent) error {
	_, placementErr := x.PlacementOf(l)
	_, refsErr := x.RefCounts(l.Placement)
	if err := cmp.Or(placementErr, refsErr); err != nil || !x.Frozen(id, l) {
		return err
	}
	dead, death := DeadVersion{l.entry(id, at), id.Volume, x.Catalog().Volumes[id.Volume].Epoch}.keys()
	_, _, deadErr := x.lookup(dead)
	_, _, deathErr := x.lookup(death)
	return cmp.Or(deadErr, deathErr)
}
