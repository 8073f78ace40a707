package logical

import (
	"context"
	"errors"

	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// levelBlocks is how much one round of rebalancing moves.
const levelBlocks = 2 * stepBlocks

// Reclaim implements [file.Backing].
func (p *Pool) Reclaim() (more bool, err error) {
	var freed, garbage bool
	err = p.write(func() (err error) {
		p.changed = p.changed || p.aloof() // a user is waiting for what only that can release
		freed = p.ledger.Pending()
		if err := p.drain(p.cache, false); err != nil {
			return err
		}
		if garbage, err = p.free(); err != nil {
			return err
		}
		for d := range p.eachDevice(p.liveSet()) {
			if garbage || d.usage().Waiting > 0 || p.index.Tree.Dirty() > 0 {
				freed = true
				p.soil()
				return p.drain(p.cache, true)
			}
		}
		return nil
	})
	want := p.refused.Load()
	if err != nil || garbage || want == nil {
		return garbage, err
	}
	v := p.view.Load()
	devices, supply, demand := p.available(v)
	want = v.behind(want, devices, &supply, demand)
	now := supply.Rows(devices, demand, want.width)
	devices, supply, demand = p.rearranged(v)
	possible := max(now, supply.Rows(devices, demand, want.width))
	// Rebalancing starts a little early, or each write near the end would come here.
	if possible >= max(want.rows, now+cell.Blocks) && now < want.rows+4*cell.Blocks {
		more, err = p.level()
	}
	// What was freed may go to other writers first, whose claims are estimates.
	return more || freed && (possible >= want.rows || p.ledger.Pending() && want.rows <= stepBlocks), err
}

// levelPlan moves a cell's piece from its fullest device to the emptiest other.
func levelPlan(v *view, old *cell.Placement, supply *space.Supply) goal {
	var from, to *cell.Device
	for n := range v.usable.All() {
		switch held := old.Devices().Has(n); {
		case held && (from == nil || supply[n] < supply[*from]):
			from = &n
		case !held && (to == nil || supply[n] > supply[*to]):
			to = &n
		}
	}
	if from == nil || to == nil || supply[*to] < max(0, supply[*from])+3*cell.Blocks {
		return goal{}
	}
	next := old.Clone()
	for i, piece := range next.Pieces {
		if piece.Device == *from {
			next.Pieces[i].Device = *to
			supply[*from] += piece.Rows.Count()
		}
	}
	return goal{next: next}
}

// level moves some data from full devices to empty ones, and reports whether it
// could. New data goes to the fastest devices, which can leave the free space on
// too few of them for a mirror or a stripe.
func (p *Pool) level() (moved bool, err error) {
	r := p.newRelay(context.Background())
	r.urgent = true
	start, next := cell.ID{}, cell.ID{}
	if at := p.levelled.Load(); at != nil {
		start = *at
	}
	visit := func(pl *cell.Placement) error {
		if next = pl.ID; r.added >= levelBlocks {
			return index.Stop
		}
		return r.add(pl.ID, levelPlan)
	}
	if err = p.index.Placements(start, visit); err == nil && r.added == 0 && start != (cell.ID{}) {
		err = p.index.Placements(cell.ID{}, visit)
	}
	p.levelled.Store(&next)
	done, err := r.finish(err)
	return done.cells > 0, errors.Join(err, p.Checkpoint())
}
