package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// maxNamed is how many files a [FilesError] names.
const maxNamed = 20

// FilesError is a refusal for the sake of certain files.
type FilesError struct {
	Reason string
	Files  []file.ID // the first few
	Count  int
}

func (e *FilesError) Error() string { return fmt.Sprintf("%s (%d files)", e.Reason, e.Count) }

// Unwrap returns [file.ErrInvalid].
func (*FilesError) Unwrap() error { return file.ErrInvalid }

func (e *FilesError) add(id file.ID) {
	if e.Count++; e.Count <= maxNamed {
		e.Files = append(e.Files, id)
	}
}

// Remove moves everything off a device, and then erases its labels. It refuses,
// changing nothing, if the data would not fit, if a stated policy could no longer
// be met, or unless forced, if data would be lost. If ctx ends or the power
// fails, the work goes on in the background or with the next call.
func (p *Pool) Remove(ctx context.Context, name DeviceName, force bool, progress Progress) error {
	var d *device
	err := p.decide(func() (err error) {
		if d, err = p.named(name); err == nil && !d.Leaving {
			err = p.canSpare(d)
		}
		if err == nil && !force {
			err = p.holdsNothingAlone(d)
		}
		return err
	}, func() error {
		d.Leaving, d.Expendable, p.state.Scattered = true, d.Expendable || force, true
		return nil
	})
	if err != nil {
		return err
	}
	return p.awaitDeparture(ctx, d, progress)
}

// Replace adds a device, and moves everything from another to it as Remove does.
// Data that only a missing device has is given up. The pool owns the candidate
// unless Replace refuses with [file.ErrInvalid] or [file.ErrNoSpace], which it
// does before it changes anything.
func (p *Pool) Replace(ctx context.Context, name DeviceName, c Candidate, progress Progress) error {
	var d *device
	var heirs []*device
	err := p.decide(func() (err error) {
		if d, err = p.named(name); err == nil {
			heirs, err = p.enrol([]Candidate{c}, d)
		}
		if err != nil {
			return err
		}
		if lack := space.Cost(p.index.Totals.Held[d.Number]) - heirs[0].Size; lack > 0 {
			return fmt.Errorf("%s is %s too small for what %s holds; use a larger device, or add this one and remove %s: %w",
				c.Name, size(lack), d.Name, d.Name, file.ErrNoSpace)
		}
		return nil
	}, func() error {
		if strings.EqualFold(d.Name, string(c.Name)) {
			d.Name = fmt.Sprintf("%s~%.8s", d.Name, d.ID)
		}
		d.Leaving, d.Expendable, d.Heirs = true, !d.live(), heirs[0].Number.Set()
		p.admitDevices(heirs)
		return nil
	})
	if err != nil {
		return err
	}
	if err := p.awaitDeparture(ctx, d, progress); err != nil && ctx.Err() == nil {
		return fmt.Errorf("%s has joined the pool, but %s", c.Name, err.Error())
	}
	return ctx.Err()
}

func (p *Pool) named(name DeviceName) (*device, error) {
	numbers, err := p.view.Load().numbers([]DeviceName{name})
	if err != nil {
		return nil, err
	}
	return p.devices[numbers[0]], nil
}

// canSpare returns why the pool cannot do without a device, if it cannot.
func (p *Pool) canSpare(d *device) error {
	v := *p.view.Load()
	v.staying &^= d.Number.Set()
	if v.usable &= v.staying; v.usable == 0 {
		return fmt.Errorf("%w: %s is the pool's last device; destroy the pool instead", file.ErrInvalid, d.Name)
	}
	unmet := &FilesError{Reason: fmt.Sprintf("without %s, too few devices are left for the RAID level of some files", d.Name)}
	var demand space.Demand
	err := p.index.Files(file.ID{}, func(id file.ID, f index.File) error {
		policy, err := p.index.Policy(id)
		raid := v.withDefaults(id.Volume, policy).RAID
		// The numbers between the root's and the first are the naming layer's own.
		if raid.Fewest() > v.staying.Count() && (id.Number == 1 || id.Number >= file.FirstNumber) {
			unmet.add(id)
		}
		raid = v.demandOf(raid)
		demand[raid.Width()] += (f.Blocks + f.Reserved + file.Block(raid.Data) - 1) / file.Block(raid.Data)
		return err
	})
	if err != nil || unmet.Count > 0 {
		return cmp.Or(err, error(unmet))
	}
	_, supply, _ := p.available(&v)
	for n := range v.usable.All() {
		supply[n] = space.Yield(max(0, supply[n])) + v.Totals.Held[n]
	}
	if lack := supply.Lacks(v.usable, &demand); lack > 0 {
		return fmt.Errorf("the other devices lack %s for the data on %s; add a device or delete files: %w", size(lack), d.Name, file.ErrNoSpace)
	}
	return nil
}

// holdsNothingAlone names the files that would lose data with a device that
// cannot be read.
func (p *Pool) holdsNothingAlone(d *device) error {
	if d.live() {
		return nil
	}
	lost := &FilesError{Reason: fmt.Sprintf("%s cannot be read, and has the only copy of some data", d.Name)}
	err := p.filesWith(func(pl *cell.Placement) bool {
		return pl.Unreadable(^d.Number.Set()) != pl.Unreadable(cell.AllDevices)
	}, func(id file.ID) error {
		lost.add(id)
		return nil
	})
	if err != nil || lost.Count == 0 {
		return err
	}
	return lost
}

func (p *Pool) awaitDeparture(ctx context.Context, d *device, progress Progress) error {
	total := p.view.Load().Totals.Held[d.Number]
	report := func(sent file.Block) { progress.tell(sent, total) }
	p.chores.departure.Store(&report)
	defer p.chores.departure.CompareAndSwap(&report, nil)
	if err := p.settle(ctx, true); err != nil {
		p.chores.call()
		return err
	}
	if v := p.view.Load(); v.devices[d.Number] == d {
		return fmt.Errorf("%s could not be emptied, and takes no new data: %w", v.device(d.Number).Name, cmp.Or(p.stalled(), errRetry))
	}
	return nil
}

// emptyLeavers moves everything off the leaving devices, and lets them go.
func (p *Pool) emptyLeavers(ctx context.Context) (skipped, err error) {
	for v := p.view.Load(); v.all != v.staying; v = p.view.Load() {
		var expendable cell.Devices
		for _, d := range v.Devices {
			if d.Expendable {
				expendable |= d.Number.Set()
			}
		}
		done, err := p.evacuate(ctx, v.all&^v.staying, mendPlan(expendable))
		if err == nil {
			err = errors.Join(p.spreadIndex(ctx), p.write(p.dismissEmpty))
		}
		progressed := done.cells > 0 || p.view.Load().all != v.all
		if err == nil && !progressed && errors.Is(done.skipped, file.ErrNoSpace) {
			progressed, err = p.level()
		}
		if err != nil || !progressed {
			return done.skipped, err
		}
	}
	return nil, nil
}

// evacuate applies a plan to each cell that has a piece on some devices.
func (p *Pool) evacuate(ctx context.Context, from cell.Devices, plan plan) (outcome, error) {
	r := p.newRelay(ctx)
	r.progress = func(done file.Block) {
		if report := p.chores.departure.Load(); report != nil {
			(*report)(done)
		}
	}
	return r.finish(p.index.Placements(cell.ID{}, func(pl *cell.Placement) error {
		if pl.Devices()&from == 0 {
			return ctx.Err()
		}
		return r.add(pl.ID, plan)
	}))
}

// dismissEmpty takes the leaving devices that hold nothing out of the pool.
func (p *Pool) dismissEmpty() error {
	for d := range p.eachDevice(cell.AllDevices) {
		if !d.Leaving || p.index.Totals.Held[d.Number] > 0 {
			continue
		}
		if err := errors.Join(p.pages.write(), p.dropLitter(d.Number)); err != nil {
			return err
		}
		if starts, err := p.pagesOn(d.Number); err != nil || len(starts) > 0 {
			p.state.Scattered = true
			continue
		}
		p.devices[d.Number], p.changed = nil, true
		for other := range p.eachDevice(cell.AllDevices) {
			other.Heirs &^= d.Number.Set()
		}
		p.admitDevices(nil)
		p.soil()
		if err := p.drain(p.cache, true); err != nil {
			return err
		}
		p.log.Info("device removed", "device", d.Name)
		if d.member != nil {
			if err := errors.Join(d.member.Erase(), d.member.Close()); err != nil {
				p.log.Warn("cannot erase a removed device's labels", "device", d.Name, "cause", err)
			}
		}
	}
	return nil
}

func (p *Pool) dropLitter(n cell.Device) error {
	return p.index.Litter(n, func(spot index.Spot) error {
		p.soil()
		return errors.Join(p.index.SetLitter(n, spot, false), p.pages.spill())
	})
}
