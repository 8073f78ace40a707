package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"loris/file"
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
	plans := make([]plan, len(moves))
	_, supply, _ := p.available(p.view.Load())
	for i, m := range moves {
		plan, blocks, err := p.tryMove(m, &supply)
		plans[i], total, refusals = plan, total+blocks, errors.Join(refusals, err)
	}
	if !slices.ContainsFunc(plans, func(p plan) bool { return p != nil }) {
		return refusals
	}
	r := p.newRelay(ctx)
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

func (r *relay) addFile(id file.ID, span file.Span, plan plan) error {
	return r.pool.index.Ranges(id, span, func(e index.Range) error {
		if !e.Placed {
			return nil
		}
		return r.add(e.Placement, plan)
	})
}

// editFile changes a file's entry, if it is still there.
func (p *Pool) editFile(id file.ID, edit func(*index.File)) error {
	f, err := p.index.File(id)
	if errors.Is(err, file.ErrNotFound) {
		return nil
	}
	if edit(&f); err == nil {
		err = errors.Join(p.index.PutFile(id, f), p.pages.spill())
	}
	return err
}

// tryMove returns the plan for a move and the blocks that it will write, which
// it takes from supply, or why the move cannot be done.
func (p *Pool) tryMove(m Move, supply *space.Supply) (_ plan, blocks file.Block, _ error) {
	v := p.view.Load()
	to, err := v.numbers(m.To)
	if err != nil {
		return nil, 0, err
	}
	if away := setOf(to) &^ v.usable; away != 0 || len(to) == 0 {
		return nil, 0, fmt.Errorf("%w: data can move only to devices that are online, not to [%s]", file.ErrInvalid, v.names(away))
	}
	policy, err := p.index.Policy(m.File)
	if err != nil {
		return nil, 0, err
	}
	towards := planTowards(v.withDefaults(m.File.Volume, policy), func(*view, *space.Supply) []cell.Device { return to })
	plan := func(v *view, old *cell.Placement, supply *space.Supply) goal {
		g := towards(v, old, supply)
		if next := cmp.Or(g.next, old); (next.Devices() & setOf(to)).Count() < min(setOf(to).Count(), next.Devices().Count()) {
			return goal{short: true}
		}
		// A cell that is short of pieces for want of devices may still move.
		g.short = g.short && v.usable.Count() >= old.Coding.RAID.Width()
		return g
	}
	left, lacking := *supply, file.Block(0)
	err = p.placements(m.File, m.span(), func(_ cell.Index, old *cell.Placement) error {
		if g := plan(v, old, &left); g.short {
			lacking += old.Data.Count() / file.Block(old.Coding.RAID.Data)
		} else if g.next != nil {
			for _, piece := range additions(old, g.next, nil) {
				left[piece.Device] -= space.Cost(piece.Rows.Count())
				blocks += piece.Rows.Count()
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

func size(blocks file.Block) string { return humanize.IBytes(uint64(max(0, blocks).Bytes())) }

func setOf(devices []cell.Device) (set cell.Devices) {
	for _, n := range devices {
		set |= n.Set()
	}
	return set
}

// planTowards returns the plan that gives cells a policy's coding, on the
// preferred devices as far as they go, and otherwise where they are.
func planTowards(policy file.Policy, preferred func(*view, *space.Supply) []cell.Device) plan {
	return func(v *view, old *cell.Placement, supply *space.Supply) goal {
		first := slices.DeleteFunc(slices.Clone(preferred(v, supply)), func(n cell.Device) bool { return !v.usable.Has(n) })
		coding := old.Coding
		if !v.suits(coding, policy) {
			coding = v.codingFor(policy, roomy(v.usable, supply))
		}
		held := v.keepers(old, coding)
		order := slices.Concat(
			slices.DeleteFunc(slices.Clone(held), func(n cell.Device) bool { return !slices.Contains(first, n) }),
			first, held, v.rank(v.usable, supply, taste{class: v.classOf(old)}))
		g := arrange(old, coding, order, supply)
		if from, to := old.Coding.RAID, coding.RAID; g.short && to.Width()*int(from.Data) < from.Width()*int(to.Data) {
			g = arrange(old, coding, order, v.withSlack(supply, old.Devices(), space.Freeing))
			g.lean = true
		}
		return g
	}
}

// keepers returns the devices that may keep their part of a cell, those with the
// most first, then the fastest. One that is away may, if its piece is complete.
func (v *view) keepers(pl *cell.Placement, coding cell.Coding) (devices []cell.Device) {
	pieces, shape := slices.Clone(pl.Pieces), pl.Shape()
	pieces = slices.DeleteFunc(pieces, func(piece cell.Piece) bool {
		return !v.usable.Has(piece.Device) &&
			(!v.staying.Has(piece.Device) || !coding.SameRows(pl.Coding) || piece.Rows != shape.Rows(piece.Shard, pl.Data))
	})
	slices.SortStableFunc(pieces, func(a, b cell.Piece) int {
		return cmp.Or(cmp.Compare(b.Rows.Count(), a.Rows.Count()), cmp.Compare(v.devices[a.Device].Class, v.devices[b.Device].Class))
	})
	for _, piece := range pieces {
		devices = append(devices, piece.Device)
	}
	return devices
}
