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
	// Lost says that the files would lose data. Otherwise their policy is at stake.
	Lost bool
}

func (e *FilesError) Error() string { return fmt.Sprintf("%s (%d files)", e.Reason, e.Count) }

// Unwrap returns [file.ErrInvalid].
func (*FilesError) Unwrap() error { return file.ErrInvalid }

func (e *FilesError) add(id file.ID) error {
	if e.Count++; e.Count <= maxNamed {
		e.Files = append(e.Files, id)
	}
	return nil
}

// Remove moves everything off a device, and then erases its labels. It refuses,
// changing nothing, if the data would not fit, if a stated policy could no longer
// be met, or unless forced, if data would be lost. If ctx ends or the power
// fails, the work goes on in the background or with the next call.
func (p *Pool) Remove(ctx context.Context, name DeviceName, force bool, progress Progress) error {
	// What has been destroyed is no reason to refuse.
	if _, err := p.reapAll(ctx); err != nil {
		return err
	}
	var d *device
	err := p.decide(func() (err error) {
		if d, err = p.named(name); err == nil && !d.Leaving {
			err = p.canSpare(d)
		}
		if err == nil && !force && d.Heirs == 0 {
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
// A missing device that has the only copy of some data stays in the pool until it
// returns, those files go, or a forced Remove. The pool owns the candidate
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
		if lack := min(space.Cost(p.index.Totals.Held[d.Number]), d.Size) - heirs[0].Size; lack > 0 {
			return fmt.Errorf("%s is %s too small for what %s holds; use a larger device, or add this one and remove %s: %w",
				c.Name, size(lack), d.Name, d.Name, file.ErrNoSpace)
		}
		return nil
	}, func() error {
		if strings.EqualFold(d.Name, string(c.Name)) {
			d.Name = fmt.Sprintf("%s~%.8s", d.Name, d.ID)
		}
		d.Leaving, d.Heirs = true, heirs[0].Number.Set()
		p.admitDevices(heirs)
		return nil
	})
	if err != nil {
		return err
	}
	if err := p.awaitDeparture(ctx, d, progress); err != nil && ctx.Err() == nil {
		return &UnfinishedError{c.Name, err}
	}
	return ctx.Err()
}

// UnfinishedError says that a replacement has begun, so it hides its cause's kind.
type UnfinishedError struct {
	Heir  DeviceName
	Cause error
}

func (e *UnfinishedError) Error() string {
	return fmt.Sprintf("%s has joined the pool, but %v", e.Heir, e.Cause)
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
	if err := p.policiesMet(&v, d); err != nil {
		return err
	}
	demand := v.promised()
	err := p.index.Placements(cell.ID{}, func(pl *cell.Placement) error {
		raid := v.narrowed(pl.Coding).RAID
		demand[raid.Width()] += (pl.Data.Count() + file.Block(raid.Data) - 1) / file.Block(raid.Data)
		return nil
	})
	if err != nil {
		return err
	}
	_, supply, _ := p.available(&v)
	for n := range v.usable.All() {
		// Admission's share for checksums would refuse a device of the very same size.
		free := max(0, supply[n])
		supply[n] = free - free/256 + v.Totals.Held[n]
	}
	if lack := supply.Lacks(v.usable, &demand); lack > 0 {
		return fmt.Errorf("the other devices lack %s for the data on %s; add a device or delete files: %w", size(lack), d.Name, file.ErrNoSpace)
	}
	return nil
}

// policiesMet names what asks for more devices than a view has without one.
func (p *Pool) policiesMet(v *view, d *device) error {
	left := v.usable.Count()
	unmet := &FilesError{Reason: fmt.Sprintf("without %s, too few devices are online for the RAID level of some files", d.Name)}
	err := p.index.Files(file.ID{}, func(id file.ID, _ index.File) error {
		policy, err := p.index.Policy(id)
		// The numbers between the root's and the first are the naming layer's own.
		counts := (id.Number == 1 || id.Number >= file.FirstNumber) && !v.catalog.Volumes[id.Volume].Dying
		if counts && v.withDefaults(id.Volume, policy).RAID.Fewest() > left {
			err = errors.Join(err, unmet.add(id))
		}
		return err
	})
	if err == nil && unmet.Count == 0 { // but snapshots may ask for more
		err = p.filesWith(allOf(func(pl *cell.Placement) bool { return int(pl.Coding.RAID.Spare) >= left }), unmet.add)
	}
	if err != nil || unmet.Count > 0 {
		return cmp.Or(err, error(unmet))
	}
	return nil
}

// holdsNothingAlone names the files that would lose data with a device that
// cannot be read.
func (p *Pool) holdsNothingAlone(d *device) error {
	if d.live() {
		return nil
	}
	lost := &FilesError{Reason: fmt.Sprintf("%s cannot be read, and has the only copy of some data", d.Name), Lost: true}
	err := p.filesWith(func(pl *cell.Placement) cell.Bits {
		return pl.Unreadable(^d.Number.Set()).Minus(pl.Unreadable(cell.AllDevices))
	}, lost.add)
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
	v, why := p.view.Load(), cmp.Or(p.stalled(), errRetry)
	if v.devices[d.Number] != d {
		return nil
	}
	described := v.device(d.Number)
	if !errors.Is(why, file.ErrCorrupt) {
		return fmt.Errorf("%s could not be emptied: %w", described.Name, why)
	}
	if described.Heirs != 0 && !v.readable.Has(d.Number) {
		return nil // all that can be saved has been
	}
	lost := &FilesError{Reason: fmt.Sprintf("%s has the only copy of some data, and cannot read it", described.Name), Lost: true}
	return cmp.Or(p.filesWith(allOf(func(pl *cell.Placement) bool { return pl.Devices().Has(d.Number) }), lost.add), error(lost))
}

// allOf picks all blocks of the placements that match.
func allOf(match func(*cell.Placement) bool) func(*cell.Placement) cell.Bits {
	return func(pl *cell.Placement) cell.Bits {
		if match(pl) {
			return pl.Data
		}
		return cell.Bits{}
	}
}

// reprieve puts the leaving devices that work back in use, as the others have no
// room for their data after all.
func (p *Pool) reprieve() error {
	for d := range p.eachDevice(p.liveSet()) {
		if d.Leaving {
			p.log.Warn("a device stays, as its data has nowhere to go", "device", d.Name)
			d.Leaving, d.Expendable, d.Heirs, p.state.Scattered = false, false, 0, true
			p.soil()
		}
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
			if progressed, err = p.level(); err == nil && !progressed {
				err = p.write(p.reprieve)
			}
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
