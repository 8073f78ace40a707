package logical

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

// The most repairs that wait. Damage beyond them is left for a scrub.
const (
	maxCellRepairs = 1 << 14
	maxPageRepairs = 256
)

// repairs holds the damage that reads have met.
type repairs struct {
	mu       sync.Mutex
	cells    map[cell.ID][]cell.Piece
	pages    map[tree.Ref][]byte
	suspects cell.Devices
}

// note changes the waiting repairs.
func (p *Pool) note(change func(*repairs)) {
	if p.options.ReadOnly {
		return
	}
	r := &p.repairs
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cells == nil {
		r.cells, r.pages = map[cell.ID][]cell.Piece{}, map[tree.Ref][]byte{}
	}
	change(r)
	p.chores.damage.ring()
}

// repairCell has bad rows rewritten from good ones.
func (p *Pool) repairCell(id cell.ID, bad []cell.Piece) {
	p.note(func(r *repairs) {
		if all := (cell.Placement{Pieces: r.cells[id]}); len(r.cells) < maxCellRepairs {
			for _, piece := range bad {
				all.Add(piece)
			}
			r.cells[id] = all.Pieces
		}
	})
}

// repairPage has a page of the index, of which a copy is bad, written anew.
func (p *Pool) repairPage(ref tree.Ref, page []byte) {
	p.note(func(r *repairs) {
		if len(r.pages) < maxPageRepairs {
			r.pages[ref] = bytes.Clone(page)
		}
	})
}

// suspect has devices that failed a read tested for signs of life.
func (p *Pool) suspect(set cell.Devices) { p.note(func(r *repairs) { r.suspects |= set }) }

// repairPlan rewrites bad rows where they are, and tries lost blocks again.
func repairPlan(bad []cell.Piece) plan {
	return func(v *view, old *cell.Placement, _ *space.Supply) goal {
		bad := slices.DeleteFunc(slices.Clone(bad), func(piece cell.Piece) bool { return !v.usable.Has(piece.Device) })
		return goal{next: old.Clone(), rewrite: bad, vital: true}
	}
}

// repair deals with the waiting repairs.
func (p *Pool) repair() error {
	r := &p.repairs
	r.mu.Lock()
	cells, pages, suspects := r.cells, r.pages, r.suspects
	r.cells, r.pages, r.suspects = nil, nil, 0
	r.mu.Unlock()
	if len(cells)+len(pages)+suspects.Count() == 0 {
		return nil
	}
	v := p.view.Load()
	for n := range (suspects & v.live).All() {
		if _, err := v.members[n].Records(); errors.Is(err, file.ErrIO) {
			v.devices[n].failure.CompareAndSwap(nil, &err)
		}
	}
	aloof := false
	err := p.write(func() error {
		if aloof = p.aloof(); aloof {
			return nil
		}
		for ref, page := range pages {
			// If the way to the page is lost too, there is nothing to be done.
			if moved, _ := p.index.Tree.Relocate(page, func(r tree.Ref) bool { return r == ref }); moved {
				p.soil()
			}
		}
		return nil
	})
	if err != nil || aloof {
		return err
	}
	relay := p.newRelay(context.Background())
	relay.urgent, relay.how = true, again
	for _, id := range slices.SortedFunc(maps.Keys(cells), cell.ID.Compare) {
		if err == nil {
			err = relay.add(id, repairPlan(cells[id]))
		}
	}
	done, err := relay.finish(err)
	if done.written > 0 {
		p.log.Warn("rewrote damaged blocks from good copies", "blocks", done.written)
	}
	if done.skipped != nil {
		p.log.Error("damaged blocks could not be repaired", "cause", done.skipped)
	}
	return err
}
