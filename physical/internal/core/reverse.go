package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/internal/space"
)

// backRef is an entry of the reverse map: the extent that begins at an address.
// Its value, in varints:
//
//	volume | number | first block | blocks
type backRef struct {
	file file.ID
	span file.Span
}

func (b backRef) encode() []byte {
	w := make(wire.Writer, 0, 32)
	w.ID(b.file)
	w.Block(b.span.Start)
	w.Block(b.span.Len())
	return w
}

func decodeBackRef(value []byte) (b backRef, err error) {
	r := wire.Read(value)
	b.file = r.ID()
	b.span.Start = r.Block()
	b.span.End = b.span.Start + file.Block(r.Int(maxExtent))
	r.Require(!b.span.Empty() && b.span.End <= file.MaxBlock)
	return b, r.Done("an entry of the reverse map")
}

// maxBackRefs bounds the changes to the reverse map that wait in memory. Writes
// in a file's order free blocks all over the device, so the changes are sorted
// first, or each page of the map would be read and written many times.
const maxBackRefs = 16 << 10

// swapBackRefs notes how the reverse map must change to match [Module.swapEntries].
func (m *Module) swapBackRefs(id file.ID, old, next []extent) error {
	if !m.layout.Reverse {
		return nil
	}
	for _, e := range old {
		if !slices.ContainsFunc(next, e.equal) {
			m.backRefs[e.addr] = backRef{}
		}
	}
	for _, e := range next {
		if !slices.ContainsFunc(old, e.equal) {
			m.backRefs[e.addr] = backRef{id, e.Span}
		}
	}
	if len(m.backRefs) < maxBackRefs {
		return nil
	}
	return m.saveBackRefs()
}

// saveBackRefs brings the reverse map up to date.
func (m *Module) saveBackRefs() (err error) {
	for _, at := range slices.Sorted(maps.Keys(m.backRefs)) {
		if ref := m.backRefs[at]; ref.span.Empty() {
			err = m.tree.Delete(reverseKey(at))
		} else {
			err = m.tree.Put(reverseKey(at), ref.encode())
		}
		if err == nil {
			err = m.spill()
		}
		if err != nil {
			return err
		}
	}
	clear(m.backRefs)
	return nil
}

// Owners returns the data within a short run, in the order of its files. The
// layout must keep a reverse map.
func (m *Module) Owners(within space.Run) (pieces []Piece, err error) {
	var bad error
	taken := within.Start
	from := reverseKey(max(0, within.Start-maxExtent))
	err = m.tree.Scan(from, reverseKey(within.End), func(key, value []byte) bool {
		var p Piece
		p, bad = m.followBackRef(key, value)
		if bad != nil {
			return false
		}
		// Extents never overlap, but a damaged map must not make this list huge.
		p.extent = p.within(space.Run{Start: taken, End: within.End})
		if !p.Empty() {
			pieces, taken = append(pieces, p), p.Run().End
		}
		return true
	})
	slices.SortFunc(pieces, func(a, b Piece) int {
		return cmp.Or(a.file.Compare(b.file), cmp.Compare(a.Start, b.Start))
	})
	return pieces, cmp.Or(err, bad)
}

func (m *Module) followBackRef(key, value []byte) (Piece, error) {
	k, err := decodeKey(key)
	if err != nil {
		return Piece{}, err
	}
	ref, err := decodeBackRef(value)
	if err != nil {
		return Piece{}, err
	}
	e, err := m.extentUpTo(ref.file, ref.span.Start)
	if err == nil && (e.Span != ref.span || e.addr != k.addr) {
		err = fmt.Errorf("the reverse map is %w: block %d is not that of file %v", file.ErrCorrupt, k.addr, ref.file)
	}
	return Piece{ref.file, e}, err
}
