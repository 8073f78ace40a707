package logical

import (
	"context"

	"loris/logical/internal/cell"
)

func (p *Pool) tidyLoop(ctx context.Context) {
	for p.chores.untidy.wait(ctx) {
		requests := p.requests.Load()
		sleep(ctx, idleAfter)
		idle := func() bool { return ctx.Err() == nil && p.requests.Load() == requests }
		if p.complain(ctx, p.tidy(idle)); !idle() {
			p.chores.untidy.ring()
		}
	}
}

// Tidy cleans and defragments now, as the pool does by itself when it is idle. Under
// [Options.Manual], it is the way to drive a layout's [physical.Module.Tidy].
func (p *Pool) Tidy(ctx context.Context) error {
	if err := p.begin(ctx); err != nil {
		return err
	}
	if err := p.tidy(func() bool { return ctx.Err() == nil }); err != nil {
		return err
	}
	return ctx.Err()
}

// tidy goes round the devices until none has more to do. A module may have to
// wait for a checkpoint to release what it has freed.
func (p *Pool) tidy(idle func() bool) (err error) {
	for worked := true; worked && err == nil; {
		worked = false
		for n := range p.view.Load().live.All() {
			for step, more := 0, true; more && step < tidyRound && err == nil && idle(); step++ {
				err = p.write(func() error {
					var changed bool
					more, changed = p.tidyStep(n)
					worked = worked || changed || more
					return nil
				})
			}
		}
		if worked && err == nil {
			err = p.Checkpoint()
		}
	}
	return err
}

func (p *Pool) tidyStep(n cell.Device) (more, changed bool) {
	d := p.devices[n]
	if d == nil || !d.live() || p.aloof() {
		return false, false
	}
	before := d.module.Usage()
	more, err := d.module.Tidy(true)
	d.fail(err)
	if changed = d.module.Usage() != before; changed {
		d.dirty = true
		p.soil()
	}
	return more && err == nil, changed
}
