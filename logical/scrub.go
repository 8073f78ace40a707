package logical

import (
	"context"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
	"loris/physical"
)

// Scrubbed counts the bytes that a scrub went through.
type Scrubbed struct{ Checked, Repaired int64 }

type scrub struct {
	pool     *Pool
	ctx      context.Context
	progress Progress
	total    file.Block
	physical.Scrubbed
}

// Scrub finishes any resync, reads every copy of everything, and repairs what it
// can. A device whose own records are lost is emptied and filled again. Then
// [Pool.LostFiles] knows what is beyond repair.
func (p *Pool) Scrub(ctx context.Context, progress Progress) (Scrubbed, error) {
	s := &scrub{pool: p, ctx: ctx, progress: progress}
	restored := p.chores.restored.Load()
	var err error
	for _, step := range []func() error{
		func() error { return p.Settle(ctx) },
		// A broken device is emptied last, once it has helped to mend the others.
		s.devices, s.pages, s.cells, p.repair, s.rebuildBroken,
		func() error { return p.Settle(ctx) },
	} {
		if err = step(); err != nil {
			break
		}
	}
	s.Repaired += file.Block(p.chores.restored.Load() - restored)
	return Scrubbed{s.Checked.Bytes(), s.Repaired.Bytes()}, err
}

func (s *scrub) count(checked, repaired file.Block) {
	s.Checked, s.Repaired = s.Checked+checked, s.Repaired+repaired
	s.progress.tell(s.Checked, s.total)
}

// devices scrubs the labels, the records and the modules' own structures.
func (s *scrub) devices() error {
	p := s.pool
	v := p.view.Load()
	for n := range v.live.All() {
		s.total += v.usage[n].Used
	}
	for n := range v.live.All() {
		for cursor, first := []byte(nil), true; first || cursor != nil; first = false {
			err := p.write(func() error {
				cursor = s.deviceStep(p.devices[n], cursor)
				return nil
			})
			if err = errors.Join(err, s.ctx.Err()); err != nil {
				return err
			}
		}
	}
	return p.catchUp()
}

func (s *scrub) deviceStep(d *device, cursor []byte) []byte {
	if d == nil || !d.live() {
		return nil
	}
	if cursor == nil {
		bad, err := d.member.Mend(true)
		d.fail(err)
		s.count(0, file.Block(bad))
	}
	next, done, err := d.module.Scrub(cursor)
	s.count(done.Checked, done.Repaired)
	if d.fail(err); err != nil {
		return nil
	}
	return next
}

// pages reads every copy of the index, and has the damaged pages written anew.
func (s *scrub) pages() error {
	p := s.pool
	page := make([]byte, tree.PageSize)
	judge := func(ref tree.Ref) tree.Verdict {
		v, verdict := p.view.Load(), tree.Keep
		for n := range (cell.Devices(ref.B) & v.live).All() {
			if s.count(pageBlocks, 0); p.pages.readCopy(v, n, ref, page) != nil {
				s.count(0, pageBlocks)
				p.soil()
				verdict = tree.Move
			}
		}
		return verdict
	}
	for from, first := []byte(nil), true; first || from != nil; first = false {
		var damage error
		err := p.write(func() error {
			from, damage = p.index.Tree.Walk(from, walkBudget/8, judge)
			return p.pages.spill()
		})
		if err = errors.Join(err, damage, s.ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// cells reads every piece, and repairs the bad rows.
func (s *scrub) cells() error {
	p := s.pool
	var in inspector
	requests := p.requests.Load()
	inspect := func() error {
		start := time.Now()
		r := p.newRelay(s.ctx)
		r.how, r.urgent = again, true
		var err error
		s.count(in.blocks, 0)
		for _, sheet := range in.run(p) {
			if err == nil && (len(sheet.bad) > 0 || !sheet.Lost.Empty()) {
				err = r.add(sheet.ID, repairPlan(sheet.bad))
			}
		}
		done, err := r.finish(err)
		if s.count(0, done.written); requests != p.requests.Load() {
			sleep(s.ctx, time.Since(start))
			requests, in.limit = p.requests.Load(), busyStepBlocks
		}
		return errors.Join(err, s.ctx.Err())
	}
	end := p.horizon()
	err := p.index.Placements(cell.ID{}, func(pl *cell.Placement) error {
		if pl.ID.Stream >= end {
			return index.Stop
		}
		if in.add(p.view.Load(), pl) {
			return inspect()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return inspect()
}

// horizon returns the first stream of the files that are yet to be made. A pass that
// went on to those would never end while programs make them faster than it works.
func (p *Pool) horizon() file.Number { return file.Number(p.nextNumber.Load()) }

// inspector reads all pieces of some cells at once.
type inspector struct {
	limit    file.Block // of the next run; stepBlocks if zero
	blocks   file.Block
	sheets   []*sheet
	requests []request
	buffer   [][]byte
}

// add takes a cell, and reports whether it is time to run.
func (in *inspector) add(v *view, pl *cell.Placement) bool {
	s := &sheet{Placement: pl}
	in.sheets = append(in.sheets, s)
	for _, piece := range pl.Pieces {
		if v.live.Has(piece.Device) {
			for lo, hi := range piece.Rows.Runs() {
				in.requests = append(in.requests, request{sheet: s, device: piece.Device, shard: piece.Shard, lo: lo, hi: hi})
				in.blocks += file.Block(hi - lo)
			}
		}
	}
	if in.limit == 0 {
		in.limit = stepBlocks
	}
	return in.blocks >= in.limit || len(in.sheets) >= stepCells
}

// run reads the cells, and returns them with their bad rows.
func (in *inspector) run(p *Pool) []*sheet {
	if lack := in.blocks - file.Block(len(in.buffer)); lack > 0 {
		in.buffer = append(in.buffer, file.Split(make([]byte, lack.Bytes()))...)
	}
	v, rest := p.view.Load(), in.buffer
	requests := slices.DeleteFunc(in.requests, func(r request) bool { return !v.live.Has(r.device) })
	for i, r := range requests {
		requests[i].into, rest = rest[:r.hi-r.lo], rest[r.hi-r.lo:]
	}
	p.fetchAll(v, requests, false)
	sheets := in.sheets
	*in = inspector{buffer: in.buffer}
	return sheets
}

// rebuildBroken empties the devices that have lost their own records, and has
// them filled again.
func (s *scrub) rebuildBroken() error {
	p := s.pool
	if err := p.catchUp(); err != nil {
		return err
	}
	for _, d := range p.view.Load().Devices {
		if d.Broken && !d.Leaving {
			if err := s.rebuild(d.Number); err != nil {
				return err
			}
		}
	}
	return nil
}

// salvagePlan takes a cell off a broken device. What only that has is copied, if
// it can still be read; the rest is rebuilt once the device is empty.
func salvagePlan(n cell.Device) plan {
	return func(v *view, old *cell.Placement, supply *space.Supply) goal {
		if old.Unreadable(v.live) == old.Unreadable(v.live|n.Set()) {
			next := old.Clone()
			next.Pieces = slices.DeleteFunc(next.Pieces, func(piece cell.Piece) bool { return piece.Device == n })
			return goal{next: next, vital: true}
		}
		without := *v
		without.staying &^= n.Set()
		order := slices.Concat(without.keepers(old, old.Coding), v.rank(v.usable, supply, taste{class: v.classOf(old)}))
		if g := arrange(old, recoded(old, old.Coding), order, supply); !g.short {
			g.vital, g.abandon = true, n.Set()
			return g
		}
		return goal{next: doubleUp(v, old, n, supply), vital: true, abandon: n.Set()}
	}
}

// doubleUp puts a device's pieces on the emptiest other one, or returns nil.
func doubleUp(v *view, old *cell.Placement, n cell.Device, supply *space.Supply) *cell.Placement {
	for _, to := range v.rank(v.usable, supply, taste{}) {
		if supply[to] >= space.Cost(old.Data.Count()) {
			next := old.Clone()
			next.Pieces = nil
			for _, piece := range old.Pieces {
				if piece.Device == n {
					piece.Device = to
				}
				next.Add(piece)
			}
			return next
		}
	}
	return nil
}

func (s *scrub) rebuild(n cell.Device) error {
	p := s.pool
	present := false
	err := p.write(func() error {
		present = p.devices[n] != nil && p.devices[n].member != nil
		return nil
	})
	if err != nil || !present {
		return err
	}
	if err := p.begin(s.ctx); err != nil {
		return err
	}
	done, err := p.evacuate(s.ctx, n.Set(), salvagePlan(n))
	if err != nil {
		return err
	}
	// Its blocks may be reused only once no record needs them.
	if err := errors.Join(p.spreadIndex(s.ctx), p.Checkpoint()); err != nil {
		return err
	}
	if p.view.Load().Totals.Held[n] > 0 {
		p.log.Error("a broken device holds data that has nowhere to go", "device", p.view.Load().device(n).Name, "cause", done.skipped)
		return nil
	}
	if err := p.command(func() error { return p.startAfresh(p.devices[n]) }); err != nil {
		return err
	}
	s.count(0, done.written)
	return nil
}

// startAfresh gives a broken device, which holds nothing in use, an empty module.
func (p *Pool) startAfresh(d *device) error {
	if d == nil || !d.Broken || d.member == nil {
		return nil
	}
	p.log.Warn("emptying a device whose own records are lost", "device", d.Name)
	d.Root, d.Broken, d.Unswept = nil, false, false
	d.Doubt = file.Span{End: p.state.IndexEnd}
	d.failure.Store(nil)
	if err := errors.Join(p.openModule(d, p.view.Load().all.Count()), p.dropLitter(d.Number)); err != nil {
		return err
	}
	d.Left = 0
	p.admitDevices(nil)
	return nil
}
