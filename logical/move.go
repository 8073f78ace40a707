package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// Progress is told how many bytes of some work are done. It may be nil, and must
// not call the pool.
type Progress func(done, total int64)

func (report Progress) tell(done, total file.Block) {
	if report != nil {
		report(done.Bytes(), max(done, total).Bytes())
	}
}

// Move asks for a file's data to lie on certain devices.
type Move struct {
	File file.ID
	// Span is widened to whole mebibytes. If it is empty, all of the file moves,
	// and what is added to it later goes to the same devices.
	Span file.Span
	// To are the devices, best first. If the file's policy takes fewer, each part
	// goes to the first that have room, unless it is on some of them already. If it
	// takes more, the other pieces stay where they are.
	To []DeviceName
	// Gentle says that it can wait, so that few foreground requests have to. It holds
	// for all the moves that are asked for with it.
	Gentle bool
}

func (m Move) span() file.Span {
	if m.Span.Empty() {
		return file.Whole()
	}
	return m.Span
}

// Move carries out moves, yielding to foreground I/O, and returns once they are
// durable. A move whose devices lack the room is refused with [file.ErrNoSpace]
// before any of it is done. The others go ahead, and the errors are joined.
func (p *Pool) Move(ctx context.Context, moves []Move, progress Progress) error {
	if err := p.begin(ctx); err != nil {
		return err
	}
	var refusals error
	var total file.Block
	plans := make([]layerPlan, len(moves))
	_, supply, _ := p.available(p.view.Load())
	for i, m := range moves {
		plan, blocks, err := p.tryMove(m, &supply)
		plans[i], total, refusals = plan, total+blocks, errors.Join(refusals, err)
	}
	if !slices.ContainsFunc(plans, func(p layerPlan) bool { return p != nil }) {
		return refusals
	}
	r := p.newRelay(ctx)
	r.gentle = slices.ContainsFunc(moves, func(m Move) bool { return m.Gentle })
	r.progress = func(done file.Block) { progress.tell(done, total) }
	var err error
	for i, m := range moves {
		if plans[i] != nil && err == nil {
			err = r.addFile(m.File, m.span(), plans[i])
		}
	}
	done, err := r.finish(err)
	if err != nil {
		return err
	}
	err = p.command(func() error {
		for i, m := range moves {
			if to, _ := p.view.Load().numbers(m.To); plans[i] != nil && m.Span.Empty() {
				if err := p.editFile(m.File, func(f *index.File) { f.Home = setOf(to) }); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return errors.Join(refusals, done.skipped, err)
}

func (r *relay) addFile(id file.ID, span file.Span, plan layerPlan) error {
	return r.pool.index.Ranges(id, span, func(e index.Range) error {
		for _, l := range e.Layers {
			if err := r.add(l.Placement, plan(layerAt{index.Spot{File: id, Cell: e.Cell}, l})); err != nil {
				return err
			}
		}
		return nil
	})
}

// editFile changes a file's entry, if it is still there.
func (p *Pool) editFile(id file.ID, edit func(*index.File)) error {
	if !p.index.Catalog().Volumes[id.Volume].Writable() {
		return nil
	}
	f, err := p.index.File(id)
	if errors.Is(err, file.ErrNotFound) {
		return nil
	}
	if edit(&f); err == nil {
		err = errors.Join(p.index.AmendFile(id, f), p.relieve())
	}
	return err
}

// tryMove returns the plan for a move and the blocks that it will write, which
// it takes from supply, or why the move cannot be done.
func (p *Pool) tryMove(m Move, supply *space.Supply) (_ layerPlan, blocks file.Block, _ error) {
	v := p.view.Load()
	to, err := v.numbers(m.To)
	if err != nil {
		return nil, 0, err
	}
	if away := setOf(to) &^ v.usable; away != 0 || len(to) == 0 {
		return nil, 0, fmt.Errorf("%w: data can move only to devices that are online, not to [%s]", file.ErrInvalid, v.names(away))
	}
	if _, err := p.index.Policy(m.File); err != nil {
		return nil, 0, err
	}
	towards := p.planTowards(course{preferred: func(*view, *space.Supply) []cell.Device { return to }})
	plan := func(l layerAt) plan { return insist(towards(l), setOf(to)) }
	left, lacking := *supply, file.Block(0)
	err = p.layers(m.File, m.span(), func(r index.Range, placements []*cell.Placement) error {
		for i, old := range placements {
			if g := plan(layerAt{index.Spot{File: m.File, Cell: r.Cell}, r.Layers[i]})(v, old, &left); g.short {
				lacking += old.Data.Count() / file.Block(old.Coding.RAID.Data)
			} else if g.next != nil {
				for _, piece := range additions(old, g.next, nil) {
					left[piece.Device] -= space.Cost(piece.Rows.Count())
					blocks += piece.Rows.Count()
				}
			}
		}
		return nil
	})
	if err == nil && lacking > 0 {
		err = fmt.Errorf("%s would need %s more: %w", v.names(setOf(to)), size(lacking), file.ErrNoSpace)
	}
	if err != nil {
		return nil, 0, err
	}
	*supply = left
	return plan, blocks, nil
}

// insist returns a plan that is short unless it uses some devices as far as it can.
func insist(towards plan, to cell.Devices) plan {
	return func(v *view, old *cell.Placement, supply *space.Supply) goal {
		g := towards(v, old, supply)
		if g.gone {
			return g
		}
		if next := cmp.Or(g.next, old); (next.Devices() & to).Count() < min(to.Count(), next.Devices().Count()) {
			return goal{short: true}
		}
		// A cell that is short of pieces for want of devices may still move.
		g.short = g.short && v.usable.Count() >= old.Coding.RAID.Width()
		return g
	}
}

func size(blocks file.Block) string { return printable.Size(blocks.Bytes()) }

func setOf(devices []cell.Device) (set cell.Devices) {
	for _, n := range devices {
		set |= n.Set()
	}
	return set
}
