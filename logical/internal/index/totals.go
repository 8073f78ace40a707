package index

import (
	"cmp"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
	"loris/logical/internal/space"
)

// Totals sums up the index, so that nothing has to scan it.
type Totals struct {
	Held         space.Supply             // blocks of pieces, by device
	Stored       space.Demand             // blocks of pieces, by their coding's width
	Preallocated map[file.RAID]file.Block // preallocated holes, by RAID level
	Cached       space.Supply             // blocks of cached copies, by device
	Degraded     int64                    // placements that lack redundancy
	// Tally is nil until the index has been counted. It never changes, and only a
	// [Writer] keeps it up to date, by replacing it.
	Tally *Tally
}

// AddPlacement counts a placement, or with a sign of -1, takes it back.
func (t *Totals) AddPlacement(p *chunk.Placement, sign file.Block) {
	if p == nil {
		return
	}
	for _, piece := range p.Pieces {
		blocks := sign * piece.Rows.Count()
		t.Held[piece.Device] += blocks
		t.Stored[p.Coding.RAID.Width()] += blocks
	}
	t.Cached[p.Cached.Device] += sign * p.Cached.Blocks.Count()
	if !p.Whole() {
		t.Degraded += int64(sign)
	}
}

// AddRange counts a range's preallocation, or with a sign of -1, takes it back.
func (t *Totals) AddRange(r Range, sign file.Block) {
	if r.Preallocated.Empty() {
		return
	}
	if t.Preallocated == nil {
		t.Preallocated = map[file.RAID]file.Block{}
	}
	t.Preallocated[r.PreallocatedAs] += sign * r.Preallocated.Count()
	if t.Preallocated[r.PreallocatedAs] == 0 {
		delete(t.Preallocated, r.PreallocatedAs)
	}
}

// Clone returns a copy that shares nothing that changes with t.
func (t *Totals) Clone() Totals {
	c := *t
	c.Preallocated = maps.Clone(t.Preallocated)
	return c
}

// Equal reports whether two totals are the same, apart from their tallies.
func (t *Totals) Equal(other *Totals) bool {
	return t.Held == other.Held && t.Cached == other.Cached && t.Stored == other.Stored && t.Degraded == other.Degraded && maps.Equal(t.Preallocated, other.Preallocated)
}

// Encode appends the totals, as varints:
//
//	64 × held | 33 × stored | degraded | count | count × (raid | preallocated)
func (t *Totals) Encode(w *wire.Writer) {
	for _, n := range slices.Concat(t.Held[:], t.Stored[:], []file.Block{file.Block(t.Degraded)}) {
		w.Block(max(0, n))
	}
	w.Int(int64(len(t.Preallocated)))
	for _, raid := range slices.SortedFunc(maps.Keys(t.Preallocated), func(a, b file.RAID) int { return cmp.Compare(a.String(), b.String()) }) {
		chunk.EncodeRAID(w, raid)
		w.Block(max(0, t.Preallocated[raid]))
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
	t.Degraded, t.Preallocated = int64(r.Block()), map[file.RAID]file.Block{}
	for range r.Int(int64(r.Len())) {
		raid := chunk.DecodeRAID(r)
		t.Preallocated[raid] = r.Block()
	}
	return t
}
