package placer

import (
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
)

// Shadows returns the pieces that keep a device which is being replaced as complete as
// its replacement: the same as those of some pieces that the replacement has. Then the
// death of the new disk costs nothing. Rows that the old device lacks are taken from
// supply, and left out if it has no room. current, which may be nil, is how the chunk
// lies now, if the pieces keep their rows' meaning.
func Shadows(v *devset.View, pieces []chunk.Piece, current *chunk.Placement, supply Supply) (shadows []chunk.Piece) {
	for n := range v.Replaced.All() {
		for _, piece := range pieces {
			if !v.Device(n).Replacements.Has(piece.Device) {
				continue
			}
			var held chunk.Bits
			if current != nil {
				held = current.Held(piece.Shard, n.Set()).And(piece.Rows)
			}
			if cost := space.Cost(piece.Rows.Minus(held).Count()); cost <= supply[n] {
				supply[n] -= cost
				held = piece.Rows
			}
			if !held.Empty() {
				shadows = append(shadows, chunk.Piece{Device: n, Shard: piece.Shard, Rows: held})
			}
		}
	}
	return shadows
}
