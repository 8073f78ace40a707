package placer

import (
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
)

// Plan finds the target for a chunk, given what the devices have free.
type Plan func(v *devset.View, old *chunk.Placement, supply *Supply) Target

// Target is how a chunk should lie.
type Target struct {
	Next *chunk.Placement // nil to leave the chunk alone
	// Rewrite are rows to write although their device is said to have them.
	Rewrite []chunk.Piece
	// Distrust are rows not to read although they pass their checksums.
	Distrust []chunk.Piece
	// Vital says that redundancy is at stake. Such work may use the reserves, and
	// goes ahead without the blocks that cannot be read.
	Vital bool
	// Frees says that it frees more than it takes, and so may use the reserves of
	// the devices that it frees.
	Frees bool
	// Abandon are devices whose rows go even if they could not be copied.
	Abandon chunk.Devices
	// Recompress says that Next is planned as if nothing were compressed. What is, is
	// known once the contents have been read.
	Recompress bool
	// Short says that Next is less than what was asked for.
	Short bool
	// Gone says that the file for which it was asked has let go of the chunk.
	Gone bool
}

// Additions returns the rows that next has and old has not, and those to rewrite.
func Additions(old, next *chunk.Placement, rewrite []chunk.Piece) (pieces []chunk.Piece) {
	for _, piece := range next.Pieces {
		held := old.HeldIn(next.File(piece.Shard), piece.Device)
		for _, bad := range rewrite {
			if bad.Device == piece.Device && bad.Shard == piece.Shard {
				held = held.Minus(bad.Rows)
			}
		}
		piece.Rows = piece.Rows.Minus(held)
		if !piece.Rows.Empty() {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// recoded returns a placement's successor under a coding, without pieces yet.
func recoded(old *chunk.Placement, coding chunk.Coding) chunk.Placement {
	form := *old
	form.Coding, form.Pieces = coding, nil
	if !coding.SameRows(old.Coding) {
		form.Side = !old.Side
	}
	return form
}

// arrange returns the target of a chunk whose pieces each lie whole on one device:
// the first ones in order that have room. Devices keep the shards that they have.
// If those are too few, the chunk only gains pieces.
func arrange(old *chunk.Placement, form chunk.Placement, order []chunk.Device, supply *Supply) Target {
	next, coding := &form, form.Coding
	shape := next.Shape()
	var vacant []chunk.Piece
	var tallest file.Block
	for shard := range coding.Shards() {
		if rows := shape.Rows(shard, next.Data); !rows.Empty() {
			vacant = append(vacant, slices.Repeat([]chunk.Piece{{Shard: shard, Rows: rows}}, coding.Copies())...)
			tallest = max(tallest, rows.Count())
		}
	}
	var chosen chunk.Devices
	for _, n := range order {
		stays := next.Side == old.Side && slices.ContainsFunc(old.Pieces, func(piece chunk.Piece) bool {
			return piece.Device == n && max(0, supply[n]) >= space.Cost(shape.Rows(piece.Shard, old.Data).Minus(piece.Rows).Count())
		})
		if chosen.Count() < len(vacant) && (stays || supply[n] >= space.Cost(tallest)) {
			chosen |= n.Set()
		}
	}
	fill := func(i int, n chunk.Device) {
		vacant[i].Device, chosen = n, chosen&^n.Set()
		next.Add(vacant[i])
		vacant = slices.Delete(vacant, i, i+1)
	}
	for _, held := range largestFirst(old) {
		if i := slices.IndexFunc(vacant, func(v chunk.Piece) bool { return v.Shard == held.Shard }); i >= 0 && chosen.Has(held.Device) {
			fill(i, held.Device)
		}
	}
	for _, n := range order {
		if chosen.Has(n) {
			fill(0, n)
		}
	}
	return targetFor(old, next, len(vacant) > 0)
}

// targetFor returns the target for next, which is short of some pieces or not.
func targetFor(old, next *chunk.Placement, short bool) Target {
	if short && next.Side != old.Side {
		return Target{Short: true}
	}
	if short {
		for _, piece := range old.Pieces {
			next.Add(piece)
		}
	}
	if next.Coding == old.Coding && next.Compressing == old.Compressing && len(Additions(old, next, nil))+len(Additions(next, old, nil)) == 0 {
		next = nil
	}
	return Target{Next: next, Short: short}
}

// arrangeNear arranges a chunk on the first devices as far as they go, and
// otherwise where it is.
func arrangeNear(v *devset.View, old *chunk.Placement, form chunk.Placement, first []chunk.Device, supply *Supply) Target {
	held := keepers(v, old, form.Coding)
	if form.Side != old.Side {
		held = slices.DeleteFunc(held, func(n chunk.Device) bool { return !v.Usable.Has(n) })
	}
	heldAndFirst := slices.DeleteFunc(slices.Clone(held), func(n chunk.Device) bool { return !slices.Contains(first, n) })
	order := slices.Concat(heldAndFirst, first, held, near(v, old, supply))
	t := arrange(old, form, order, supply)
	from, to := old.Coding.RAID, form.Coding.RAID
	shrinks := to.Width()*int(from.Data) < from.Width()*int(to.Data) || to == from && form.Compressing && !old.Compressing
	if t.Short && shrinks {
		t = arrange(old, form, order, withSlack(v, supply, old.Devices(), space.Freeing))
		t.Frees = true
	}
	return t
}
