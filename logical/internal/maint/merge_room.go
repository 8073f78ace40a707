package maint

import (
	"cmp"

	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
)

// room is what one step of merging may write to. The old blocks come back only with the
// checkpoint that ends the step.
type room struct {
	view   *devset.View
	supply space.Supply
	demand space.Demand // that has been admitted, and must still fit
	// borrowed says that the supply is part of the devices' reserves.
	borrowed bool
}

// freeRoom returns the space that nothing has been promised.
func (p parts) freeRoom() room {
	_, supply, demand := p.m.Space.Ledger.State(space.Growing)
	return room{view: p.m.Devices.View(), supply: supply, demand: demand}
}

// borrowedRoom returns the part of the reserves that overwrites may use.
func (p parts) borrowedRoom() room {
	r := room{view: p.m.Devices.View(), borrowed: true}
	_, free, _ := p.m.Space.Ledger.State(space.Growing)
	_, r.supply, _ = p.m.Space.Ledger.State(space.Neutral)
	for n := range r.supply {
		r.supply[n] -= max(0, free[n])
	}
	return r
}

// place returns the new placement of a candidate, which stays on the devices of its base,
// or nil if it does not fit. It lies like the one before it if that has those devices too.
func (r *room) place(c candidate, before *chunk.Placement) *chunk.Placement {
	if r.borrowed && !c.even {
		return nil
	}
	like := c.base
	if before != nil && before.Coding == like.Coding && like.Devices()&^before.Devices() == 0 {
		like = before
	}
	form := chunk.Placement{ID: chunk.ID{Chunk: c.Chunk}, Coding: like.Coding, Compressing: c.base.Compressing, Data: c.Data()}
	next := placer.Gather(r.view, form, like, nil, &r.supply)
	if next == nil {
		return nil
	}
	kept, left := next.Devices()&like.Devices(), r.supply
	left.Take(next.Pieces)
	if kept != next.Devices() && (kept != like.Devices() || r.borrowed) || left.Lacks(r.view.Usable, &r.demand) > 0 {
		return nil
	}
	r.supply = left
	return next
}

// placeAll returns what place does for each candidate.
func (r *room) placeAll(chosen []candidate) (placed []*chunk.Placement) {
	var before *chunk.Placement
	for _, c := range chosen {
		next := r.place(c, before)
		placed, before = append(placed, next), cmp.Or(next, before)
	}
	return placed
}
