package logical

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// queueBudget is how many entries of a queue the writer deals with at a time.
const queueBudget = 4096

// Settle finishes the work that otherwise goes on in the background: it frees
// deleted data, brings returned devices up to date, restores redundancy, applies
// changed policies, empties leaving devices and takes what only snapshots hold off
// the SSDs. What cannot be done for now is left, and [Pool.Health] says why.
func (p *Pool) Settle(ctx context.Context) error {
	if err := p.begin(ctx); err != nil {
		return err
	}
	if err := p.settle(ctx, true); err != nil {
		return err
	}
	return p.Checkpoint()
}

// settle makes one pass over all queues. A thorough one also does what could wait,
// such as copying the metadata of a device that is away.
func (p *Pool) settle(ctx context.Context, thorough bool) error {
	if err := p.chores.settling.Acquire(ctx, 1); err != nil {
		return err
	}
	defer p.chores.settling.Release(1)
	var stalled error
	for _, pass := range []func(context.Context) (skipped, err error){
		p.reapAll, p.sweepAll,
		func(ctx context.Context) (error, error) {
			if v := p.view.Load(); !thorough && v.live != v.all && !p.narrow() {
				return nil, nil
			}
			return nil, p.spreadIndex(ctx)
		},
		func(ctx context.Context) (error, error) { return p.conform(ctx, thorough) },
		p.emptyLeavers,
		func(ctx context.Context) (error, error) { return nil, p.sinkCold(ctx, thorough) },
	} {
		skipped, err := pass(ctx)
		if err != nil {
			return err
		}
		stalled = cmp.Or(skipped, stalled)
	}
	p.chores.stalled.Store(&stalled)
	return nil
}

// conform restores redundancy, and then applies changed policies. A wider policy
// that lacks room leaves cells weak, and a narrower one can make them whole, so
// either is followed by mending, which says what is left.
func (p *Pool) conform(ctx context.Context, thorough bool) (skipped, err error) {
	unmended, err := p.mendAll(ctx)
	if err != nil {
		return nil, err
	}
	weak := p.view.Load().Totals.Weak
	if skipped, err = p.applyPolicies(ctx, thorough); err == nil && p.view.Load().Totals.Weak != weak {
		unmended, err = p.mendAll(ctx)
	}
	return cmp.Or(skipped, unmended), err
}

func (p *Pool) reapAll(ctx context.Context) (_, err error) {
	for more := true; more && err == nil; err = cmp.Or(err, ctx.Err()) {
		err = p.write(func() (err error) {
			if more, err = p.free(); more && err == nil {
				err = p.drain(p.cache, true)
			}
			return err
		})
	}
	return nil, err
}

// sweepAll frees what the devices that have returned no longer need to hold.
func (p *Pool) sweepAll(ctx context.Context) (_, err error) {
	for n := range p.view.Load().live.All() {
		for more := true; more && err == nil; err = cmp.Or(err, ctx.Err()) {
			err = p.write(func() (err error) {
				more, err = p.sweep(n)
				return err
			})
		}
	}
	return nil, err
}

// sweep clears some of a device's litter, and has those cells mended.
func (p *Pool) sweep(n cell.Device) (more bool, err error) {
	d, left := p.devices[n], queueBudget
	if d == nil || !d.live() {
		return false, nil
	}
	err = p.index.Litter(n, func(spot index.Spot) error {
		if left--; left < 0 || d.failure.Load() != nil {
			return index.Stop
		}
		p.soil()
		id, _ := cell.Owner(spot.File, spot.Cell)
		pl, err := p.index.Placement(id)
		unnamed, cause := d.stored(spot)
		if d.fail(cause); pl != nil {
			unnamed = unnamed.Minus(pl.HeldIn(spot.File, n))
			if len(pl.Pieces) > pl.Coding.RAID.Width() {
				err = p.index.SetWeak(id, true) // to bring home what other devices took meanwhile
			}
		}
		return errors.Join(err, p.doom(n, spot, unnamed), p.index.SetLitter(n, spot, false), p.pages.spill())
	})
	switch {
	case err != nil || d.failure.Load() != nil:
		return false, err
	case len(d.doomed) > maxDoomed:
		return true, p.drain(p.cache, true)
	case left < 0:
		return true, nil
	}
	return false, p.sweepIndex(d)
}

// stored returns the rows that a device's module has in a spot, or if it cannot
// tell, all rows.
func (d *device) stored(spot index.Spot) (rows cell.Bits, err error) {
	for span := spot.Cell.Span(0, cell.Blocks); ; {
		run, err := d.module.NextData(spot.File, span)
		if err != nil && !errors.Is(err, file.ErrNotFound) {
			return cell.Full(), err
		}
		if run.Empty() {
			return rows, nil
		}
		rows, span.Start = rows.Or(spot.Cell.Within(run)), run.End
	}
}

// narrowed returns a coding that fits the devices that stay. Only a snapshot's
// width, or one that the user left to the pool, can be too great for them.
func (v *view) narrowed(coding cell.Coding) cell.Coding {
	if left := v.staying.Count(); coding.RAID.Width() > left && coding.DataShards() > 1 {
		return cell.NewCoding(sized(file.RAID{Level: coding.RAID.Level, Spare: coding.RAID.Spare}, left), coding.Unit)
	}
	return coding
}

// mendPlan restores a cell's redundancy and takes it off leaving devices.
func mendPlan(abandon cell.Devices) plan {
	return func(v *view, old *cell.Placement, supply *space.Supply) goal {
		var heirs cell.Devices
		for n := range (old.Devices() & v.all &^ v.staying).All() {
			heirs |= v.device(n).Heirs
		}
		coding := v.narrowed(old.Coding)
		order := slices.Concat(v.keepers(old, coding), slices.Collect((heirs & v.usable).All()),
			v.rank(v.usable, supply, taste{class: v.classOf(old)}))
		g := arrange(old, recoded(old, coding), order, supply)
		if g.short {
			g = arrange(old, recoded(old, coding), order, v.withSlack(supply, v.usable, space.Neutral))
		}
		g.vital, g.abandon = true, abandon
		return g
	}
}

// compactPlan codes a cell anew without the blocks that only parity kept.
func (p *Pool) compactPlan(v *view, old *cell.Placement, supply *space.Supply) goal {
	claims, _ := p.index.Claims(old.ID) // without them, the cell stays as it is
	if claims == nil || !slack(old, claims.Claimed()) || old.Devices()&^v.usable != 0 {
		return goal{}
	}
	form := recoded(old.Trimmed(claims.Claimed()), old.Coding)
	form.Side, form.Data = !old.Side, old.Stored(claims.Claimed())
	order := slices.Concat(v.keepers(old, old.Coding), v.rank(v.usable, supply, taste{class: v.classOf(old)}))
	g := arrange(old, form, order, v.withSlack(supply, old.Devices(), space.Freeing))
	g.lean, g.short = true, false
	return g
}

// mendAll goes through the weak cells.
func (p *Pool) mendAll(ctx context.Context) (skipped, err error) {
	r := p.newRelay(ctx)
	var sound []cell.ID
	strike := func() error {
		defer func() { sound = nil }()
		return p.change(func() error { return p.strikeSound(sound) })
	}
	end := p.horizon()
	done, err := r.finish(p.index.Weak(cell.ID{}, func(id cell.ID) error {
		if id.Stream >= end {
			return index.Stop
		}
		plan := mendPlan(0)
		pl, _ := p.index.Placement(id)
		v := p.view.Load()
		if _, supply, _ := p.available(v); pl != nil && p.compactPlan(v, pl, &supply).next != nil {
			plan = p.compactPlan
		}
		if pl == nil || pl.Whole() && !pl.Untidy() {
			if sound = append(sound, id); len(sound) == queueBudget {
				if err := strike(); err != nil {
					return err
				}
			}
		}
		return r.add(id, plan)
	}))
	if err == nil && len(sound) > 0 {
		err = strike()
	}
	if done.written > 0 {
		p.chores.restored.Add(int64(done.written))
		p.log.Info("restored redundancy", "bytes", done.written.Bytes())
	}
	return done.skipped, err
}

// strikeSound takes the cells that need no mending off the list of weak ones.
func (p *Pool) strikeSound(ids []cell.ID) error {
	for _, id := range ids {
		pl, err := p.index.Placement(id)
		if err == nil && (pl == nil || pl.Whole() && !pl.Untidy()) {
			err = p.index.SetWeak(id, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
