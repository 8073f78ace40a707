package logical

import (
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
)

// walkBudget is how many pages of the index the writer looks at at a time.
const walkBudget = 512

// narrow reports whether a policy calls for more copies of the metadata than it has.
func (p *Pool) narrow() bool {
	return p.reliesMore() || p.copies.Load() > int64(p.view.Load().Achieved)
}

// widen makes the metadata as safe as the safest file.
func (p *Pool) widen() error {
	err := p.spreadIndex(context.Background())
	p.soil()
	return errors.Join(err, p.Checkpoint())
}

// trusted returns the live devices that a page is sure to be on.
func (p *Pool) trusted(ref tree.Ref) (set cell.Devices) {
	for d := range p.eachDevice(cell.Devices(ref.B)) {
		if d.live() && !d.Doubt.Contains(pageSpan(ref.Place).Start) {
			set |= d.Number.Set()
		}
	}
	return set
}

// spreading is a pass over the index that rewrites the misplaced pages.
type spreading struct {
	pool   *Pool
	from   []byte
	live   cell.Devices // when it began
	ideal  cell.Devices
	copies int
	tight  bool // the ideal devices have lacked room
	moved  bool
}

// spreadIndex brings every page of the index onto the metadata devices.
func (p *Pool) spreadIndex(ctx context.Context) error {
	if !p.view.Load().Scattered && !p.narrow() {
		return nil
	}
	var s *spreading
	for done := false; !done; {
		var damage error
		err := p.write(func() error {
			if p.heedPolicies(); s == nil || s.live != p.liveSet() || s.ideal != p.metadataDevices() {
				s = &spreading{pool: p, live: p.liveSet(), ideal: p.metadataDevices(), copies: p.state.Copies}
			}
			s.from, damage = p.index.Tree.Walk(s.from, walkBudget, s.judge(p.pages.targets(2*walkBudget*pageBlocks)))
			if done = s.from == nil; s.moved {
				p.soil()
			}
			if done && damage == nil {
				return s.finish()
			}
			return p.pages.spill()
		})
		if err = errors.Join(err, damage, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (s *spreading) judge(targets cell.Devices) func(tree.Ref) tree.Verdict {
	s.tight = s.tight || targets != s.ideal
	var leaving, live cell.Devices
	for d := range s.pool.eachDevice(cell.AllDevices) {
		if d.Leaving {
			leaving |= d.Number.Set()
		}
		if d.live() {
			live |= d.Number.Set()
		}
	}
	return func(ref tree.Ref) tree.Verdict {
		named, have := cell.Devices(ref.B), s.pool.trusted(ref)
		// Without room on the ideal devices, a page moves only for safety's sake.
		if named&leaving&^targets != 0 || named&live != have || have.Count() < targets.Count() || targets == s.ideal && targets&^have != 0 {
			s.moved = true
			return tree.Move
		}
		return tree.Keep
	}
}

// finish notes what the pass has achieved. The checkpoint that records this also
// holds the rewritten pages.
func (s *spreading) finish() error {
	p := s.pool
	if err := p.pages.write(); err != nil {
		return err
	}
	before := p.state
	p.state.Achieved, p.state.Scattered = s.copies, s.tight
	for d := range p.eachDevice(s.live) {
		if !d.Doubt.Empty() {
			d.Doubt = file.Span{}
			p.soil()
		}
	}
	if before.Achieved != s.copies || before.Scattered != s.tight {
		p.soil()
	}
	return nil
}

// pagesOn returns the blocks at which the index has pages on a device, in order.
// The tree has no changed pages.
func (p *Pool) pagesOn(n cell.Device) (starts []file.Block, err error) {
	_, err = p.index.Tree.Walk(nil, 1<<62, func(ref tree.Ref) tree.Verdict {
		if cell.Devices(ref.B).Has(n) {
			starts = append(starts, pageSpan(ref.Place).Start)
		}
		return tree.Keep
	})
	slices.Sort(starts)
	return starts, err
}

// strayPages visits the runs of a device's index file that hold no page in use.
func (p *Pool) strayPages(d *device, starts []file.Block, visit func(file.Span)) error {
	for from := file.Block(0); ; {
		run, err := d.module.NextData(indexFile(), file.Span{Start: from, End: file.MaxBlock})
		if errors.Is(err, file.ErrNotFound) {
			return nil
		}
		if err != nil || run.Empty() {
			return err
		}
		for from = run.End; len(starts) > 0 && starts[0] < run.End; {
			if gap := run.Intersect(file.Span{End: starts[0]}); !gap.Empty() {
				visit(gap)
			}
			if run.Start = max(run.Start, starts[0]+pageBlocks); run.Start > run.End {
				break
			}
			starts = starts[1:]
		}
		if !run.Empty() {
			visit(run)
		}
	}
}

// sweepIndex punches out the pages that were freed while a device was away.
func (p *Pool) sweepIndex(d *device) error {
	if !d.Unswept {
		return nil
	}
	if err := p.pages.write(); err != nil {
		return err
	}
	starts, err := p.pagesOn(d.Number)
	if err != nil {
		p.log.Error("cannot free a device's old metadata", "device", d.Name, "cause", err)
		return nil
	}
	d.fail(p.strayPages(d, starts, func(span file.Span) { d.queue = appendPunch(d.queue, indexFile(), span) }))
	d.Unswept = false
	p.soil()
	return p.flush()
}
