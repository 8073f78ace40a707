package index

import (
	"cmp"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

// Totals sums up the index, so that nothing has to scan it.
type Totals struct {
	Held     space.Supply             // blocks of pieces, by device
	Stored   space.Demand             // blocks of pieces, by their coding's width
	Promised map[file.RAID]file.Block // preallocated holes, by RAID level
	Weak     int64                    // placements that lack redundancy
}

// AddPlacement counts a placement, or with a sign of -1, takes it back.
func (t *Totals) AddPlacement(p *cell.Placement, sign file.Block) {
	if p == nil {
		return
	}
	for _, piece := range p.Pieces {
		blocks := sign * piece.Rows.Count()
		t.Held[piece.Device] += blocks
		t.Stored[p.Coding.RAID.Width()] += blocks
	}
	if !p.Whole() {
		t.Weak += int64(sign)
	}
}

// AddRange counts a range's promise, or with a sign of -1, takes it back.
func (t *Totals) AddRange(r Range, sign file.Block) {
	if r.Promised.Empty() {
		return
	}
	if t.Promised == nil {
		t.Promised = map[file.RAID]file.Block{}
	}
	if t.Promised[r.PromisedAs] += sign * r.Promised.Count(); t.Promised[r.PromisedAs] == 0 {
		delete(t.Promised, r.PromisedAs)
	}
}

// Clone returns a copy that shares nothing with t.
func (t *Totals) Clone() Totals {
	c := *t
	c.Promised = maps.Clone(t.Promised)
	return c
}

// Equal reports whether two totals are the same.
func (t *Totals) Equal(other *Totals) bool {
	return t.Held == other.Held && t.Stored == other.Stored && t.Weak == other.Weak && maps.Equal(t.Promised, other.Promised)
}

// Encode appends the totals, as varints:
//
//	64 × held | 33 × stored | weak | count | count × (raid | promised)
func (t *Totals) Encode(w *wire.Writer) {
	for _, n := range slices.Concat(t.Held[:], t.Stored[:], []file.Block{file.Block(t.Weak)}) {
		w.Block(max(0, n))
	}
	w.Int(int64(len(t.Promised)))
	for _, raid := range slices.SortedFunc(maps.Keys(t.Promised), func(a, b file.RAID) int { return cmp.Compare(a.String(), b.String()) }) {
		cell.EncodeRAID(w, raid)
		w.Block(max(0, t.Promised[raid]))
	}
}

// DecodeTotals takes what Encode appends.
func DecodeTotals(r *wire.Reader) (t Totals) {
	for i := range t.Held {
		t.Held[i] = r.Block()
	}
	for i := range t.Stored {
		t.Stored[i] = r.Block()
	}
	t.Weak, t.Promised = int64(r.Block()), map[file.RAID]file.Block{}
	for range r.Int(int64(r.Len())) {
		raid := cell.DecodeRAID(r)
		t.Promised[raid] = r.Block()
	}
	return t
}
