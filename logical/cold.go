package logical

import (
	"context"
	"errors"
	"slices"

	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
	"loris/physical"
)

// ssds returns the devices of the fastest class.
func (v *view) ssds() cell.Devices { return v.tier(physical.SSD.String()) }

// crowded reports whether an SSD is half full. Until then, what only snapshots
// hold is no reason to wake a disk.
func (v *view) crowded() bool {
	for n := range (v.ssds() & v.usable).All() {
		if 2*v.usage[n].Used > v.usage[n].Size {
			return true
		}
	}
	return false
}

// chill notes that much of a placement has been left to snapshots, by a cell of a file.
func (p *Pool) chill(pl *cell.Placement, by index.Spot) error {
	v := p.view.Load()
	if pl.Devices()&v.ssds() == 0 {
		return nil
	}
	if v.usable&^v.ssds() != 0 && v.crowded() {
		p.chores.call()
	}
	return p.index.AddCold(pl.ID, by)
}

// sinkPlan takes a placement that no live file has off the SSDs, as far as there
// are other devices.
func (p *Pool) sinkPlan(v *view, old *cell.Placement, supply *space.Supply) goal {
	if claims, _ := p.index.Claims(old.ID); claims == nil || claims.Live() > 0 || claims.Owners() == 0 {
		return goal{}
	}
	slow := slices.DeleteFunc(v.rank(v.usable&^v.ssds(), supply, taste{}), func(n cell.Device) bool { return !v.hasHeadroom(n, supply) })
	if g := v.arrangeNear(old, recoded(old, old.Coding), slow, supply); !g.short {
		return g
	}
	return goal{}
}

// sinkCold takes what only snapshots hold off the SSDs. Unless thorough, it waits
// until their room is wanted.
func (p *Pool) sinkCold(ctx context.Context, thorough bool) error {
	for from, more := (cell.ID{}), true; more; {
		v := p.view.Load()
		_, supply, _ := p.available(v)
		roomy := slices.ContainsFunc(slices.Collect((v.usable &^ v.ssds()).All()), func(n cell.Device) bool { return v.hasHeadroom(n, &supply) })
		if !roomy || v.live != v.all || !thorough && !v.crowded() {
			return nil
		}
		var ids []cell.ID
		split := &relocation{pool: p, ctx: ctx}
		more = false
		err := p.index.Cold(from, func(id cell.ID, rest index.Spot) error {
			if more = len(ids) == stepCells; more {
				from = id
				return index.Stop
			}
			ids = append(ids, id)
			return p.splitOff(split, id, rest)
		})
		if err == nil && len(ids) > 0 {
			err = errors.Join(split.flush(), p.sink(ctx, ids))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// splitOff relocates what one live file still has of a cold placement, if nothing
// else shares those blocks.
func (p *Pool) splitOff(split *relocation, id cell.ID, rest index.Spot) error {
	claims, err := p.index.Claims(id)
	if claims == nil || claims.Live() != 1 {
		return err
	}
	r, err := p.index.Range(rest.File, rest.Cell)
	for _, l := range r.Layers {
		if l.Placement != id {
			continue
		}
		claims.Add(l.Ask, l.Source(), -1)
		if others := claims.Claimed(); others.And(l.Source()).Empty() && others.Count() >= l.Blocks.Count() {
			return split.add(layerAt{rest, l})
		}
	}
	return err
}

// sink moves cold placements, and takes those off the list that it has done all
// it can for.
func (p *Pool) sink(ctx context.Context, ids []cell.ID) (err error) {
	r := p.newRelay(ctx)
	for i := 0; i < len(ids) && err == nil; i++ {
		err = r.add(ids[i], p.sinkPlan)
	}
	if _, err := r.finish(err); err != nil {
		return err
	}
	return p.change(func() error {
		v := p.view.Load()
		for _, id := range ids {
			pl, err := p.index.Placement(id)
			claims, claimsErr := p.index.Claims(id)
			waits := pl != nil && claims != nil && claims.Live() == 0 && pl.Devices()&v.ssds() != 0 && v.usable&^v.ssds()&^pl.Devices() != 0
			if err = errors.Join(err, claimsErr); err == nil && !waits {
				err = p.index.DeleteCold(id)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
