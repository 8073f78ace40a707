package logical

import (
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

// recoded returns a placement's successor under a coding, without pieces yet.
func recoded(old *cell.Placement, coding cell.Coding) cell.Placement {
	form := *old
	form.Coding, form.Side, form.Pieces = coding, old.Side == coding.SameRows(old.Coding), nil
	return form
}

// arrange returns the goal of a cell whose pieces each lie whole on one device:
// the first ones in order that have room. Devices keep the shards that they have.
// If those are too few, the cell only gains pieces.
func arrange(old *cell.Placement, form cell.Placement, order []cell.Device, supply *space.Supply) goal {
	next, coding := &form, form.Coding
	shape := next.Shape()
	var vacant []cell.Piece
	var tallest file.Block
	for shard := range coding.Shards() {
		if rows := shape.Rows(shard, next.Data); !rows.Empty() {
			vacant = append(vacant, slices.Repeat([]cell.Piece{{Shard: shard, Rows: rows}}, coding.Copies())...)
			tallest = max(tallest, rows.Count())
		}
	}
	var chosen cell.Devices
	for _, n := range order {
		stays := next.Side == old.Side && slices.ContainsFunc(old.Pieces, func(piece cell.Piece) bool {
			return piece.Device == n && max(0, supply[n]) >= space.Cost(shape.Rows(piece.Shard, old.Data).Minus(piece.Rows).Count())
		})
		if chosen.Count() < len(vacant) && (stays || supply[n] >= space.Cost(tallest)) {
			chosen |= n.Set()
		}
	}
	fill := func(i int, n cell.Device) {
		vacant[i].Device, chosen = n, chosen&^n.Set()
		next.Add(vacant[i])
		vacant = slices.Delete(vacant, i, i+1)
	}
	for _, held := range holders(old) {
		if i := slices.IndexFunc(vacant, func(v cell.Piece) bool { return v.Shard == held.Shard }); i >= 0 && chosen.Has(held.Device) {
			fill(i, held.Device)
		}
	}
	for _, n := range order {
		if chosen.Has(n) {
			fill(0, n)
		}
	}
	return settled(old, next, len(vacant) > 0)
}

// settled returns the goal for next, which is short of some pieces or not.
func settled(old, next *cell.Placement, short bool) goal {
	if short && next.Side != old.Side {
		return goal{short: true}
	}
	if short {
		for _, piece := range old.Pieces {
			next.Add(piece)
		}
	}
	if next.Coding == old.Coding && next.Packing == old.Packing && len(additions(old, next, nil))+len(additions(next, old, nil)) == 0 {
		next = nil
	}
	return goal{next: next, short: short}
}
