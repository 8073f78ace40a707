package logical

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math/rand/v2"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/physical"
)

// checker verifies a pool in bounded memory.
type checker struct {
	pool     *Pool
	view     *view
	ctx      context.Context
	report   func(error)
	progress Progress

	totals index.Totals
	read   file.Block
	// Layers are added to a sum of hashes as they are met, and each placement takes
	// its claims out again, so no table of them is needed.
	seed    maphash.Seed
	owners  uint64
	weights [cell.Blocks]uint64
}

// Check verifies a pool that was opened read-only: every structure, free space,
// and every copy of all data. It reports each problem, and returns an error only
// if it could not go on.
func (p *Pool) Check(ctx context.Context, report func(problem error), progress Progress) error {
	if !p.options.ReadOnly {
		return fmt.Errorf("%w: only a read-only pool can be checked", file.ErrInvalid)
	}
	c := &checker{pool: p, view: p.view.Load(), ctx: ctx, report: report, progress: progress, seed: maphash.MakeSeed()}
	for i := range c.weights {
		c.weights[i] = rand.Uint64()
	}
	for _, step := range []func() error{c.devices, c.pages, c.files, c.ranges, c.graves, c.placements, c.sums, c.leaks} {
		if err := step(); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			report(err)
		}
	}
	return nil
}

func (c *checker) problem(format string, args ...any) {
	c.report(fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), file.ErrCorrupt))
}

func (c *checker) devices() error {
	for _, d := range c.pool.Devices() {
		if d.State != Online {
			c.report(fmt.Errorf("device %s is %s: %w", d.Name, d.State, file.ErrIO))
		}
	}
	for d := range c.pool.eachDevice(c.view.live) {
		// A power cut can leave the newest record at one end only.
		if bad, err := d.member.Mend(false); err != nil || bad > 1 {
			c.report(errors.Join(fmt.Errorf("device %s: %d copies of its label and record are %w", d.Name, bad, file.ErrCorrupt), err))
		}
		report := func(problem error) { c.report(fmt.Errorf("device %s: %w", d.Name, problem)) }
		if err := d.module.Check(report); err != nil {
			report(err)
		}
	}
	return nil
}

func (c *checker) pages() error {
	p, page := c.pool, make([]byte, tree.PageSize)
	_, err := p.index.Tree.Walk(nil, 1<<62, func(ref tree.Ref) tree.Verdict {
		have := p.trusted(ref)
		if at := pageSpan(ref.Place); at.End > c.view.IndexEnd || cell.Devices(ref.B)&^c.view.all != 0 {
			c.problem("the metadata's page %d lies outside the pool", at.Start)
		} else if have.Count() < min(c.view.Achieved, p.metadataDevices().Count()) && !c.view.Scattered {
			c.problem("the metadata's page %d has too few copies", at.Start)
		}
		for n := range have.All() {
			if err := p.pages.readCopy(c.view, n, ref, page); err != nil {
				c.problem("device %s: its copy of the metadata's page %d is bad (%v)", p.devices[n].Name, ref.A, err)
			}
		}
		return tree.Keep
	})
	return errors.Join(err, p.index.CheckKeys(c.report))
}

func (c *checker) placements() error {
	var total file.Block
	for _, blocks := range c.view.Totals.Held {
		total += blocks
	}
	var in inspector
	inspect := func() {
		requests := in.requests
		c.read += in.blocks
		for _, s := range in.run(c.pool) {
			n := 0
			for n < len(requests) && requests[n].sheet == s {
				n++
			}
			c.contents(s, requests[:n])
			requests = requests[n:]
		}
		c.progress.tell(c.read, total)
	}
	defer inspect()
	return c.pool.index.Placements(cell.ID{}, func(pl *cell.Placement) error {
		c.totals.AddPlacement(pl, 1)
		if err := c.claims(pl); err != nil {
			c.report(err)
		}
		if pl.Devices()&^c.view.all != 0 {
			c.problem("cell %v lies on a device that the pool does not have", pl.ID)
		}
		if weak, err := c.pool.index.IsWeak(pl.ID); !pl.Whole() && !weak {
			c.report(errors.Join(fmt.Errorf("cell %v lacks redundancy unnoticed: %w", pl.ID, file.ErrCorrupt), err))
		}
		if in.add(c.view, pl) {
			inspect()
		}
		return c.ctx.Err()
	})
}

// contents verifies that a cell's copies agree, and that its parity fits its data.
func (c *checker) contents(inspected *sheet, requests []request) {
	for _, bad := range inspected.bad {
		c.problem("device %s: %d blocks of mebibyte %d of file number %d are bad",
			c.view.names(bad.Device.Set()), bad.Rows.Count(), inspected.ID.Cell, inspected.ID.Stream)
	}
	s, agree := newSheet(inspected.Placement, inspected.Data, nil), true
	compare := func(parity bool) {
		for _, r := range requests {
			for row := range cell.Run(r.lo, r.hi).Minus(r.bad).All() {
				state, slot := &s.shards[r.shard], s.rows(r.shard, row, row+1)
				switch {
				case parity != (r.shard >= s.Coding.DataShards()):
				case state.good.Has(row):
					agree = agree && bytes.Equal(slot[0], r.into[row-r.lo])
				case !parity:
					slot[0] = r.into[row-r.lo]
					state.good.Add(row)
				}
			}
		}
	}
	compare(false)
	for shard := s.Coding.DataShards(); shard < s.Coding.Shards(); shard++ {
		s.wantRows(shard, s.shape.Rows(shard, s.Data))
	}
	if err := s.rebuild(&c.pool.coders); err != nil {
		c.report(err)
	}
	if compare(true); !agree {
		c.problem("the pieces of cell %v do not agree", s.ID)
	}
	if s.goodBlocks() == s.Data && c.pool.unpack(s, s.Packed, make([][]byte, cell.Blocks), 0) != nil {
		c.problem("cell %v cannot be decompressed", s.ID)
	}
}

func (c *checker) sums() error {
	if c.owners != 0 {
		c.problem("the placements' claims do not match the range maps")
	}
	if !c.totals.Equal(&c.view.Totals) {
		c.problem("the record's totals do not match the index")
	}
	if c.totals.Weak > 0 {
		c.problem("%d mebibytes, whole or in part, lack redundancy", c.totals.Weak)
	}
	return nil
}

// leaks finds blocks in the modules that nothing names.
func (c *checker) leaks() (err error) {
	for d := range c.pool.eachDevice(c.view.live) {
		var leaked file.Block
		starts, pagesErr := c.pool.pagesOn(d.Number)
		if pagesErr == nil && !d.Unswept {
			pagesErr = c.pool.strayPages(d, starts, func(span file.Span) { leaked += span.Len() })
		}
		pieces, piecesErr := c.leakedPieces(d)
		if err = errors.Join(err, pagesErr, piecesErr); leaked+pieces > 0 {
			c.problem("device %s has leaked %s", d.Name, size(leaked+pieces))
		}
	}
	return err
}

func (c *checker) leakedPieces(d *device) (leaked file.Block, err error) {
	err = eachFile(d.module, func(id file.ID) error {
		for from := file.Block(0); id != indexFile(); {
			run, err := d.module.NextData(id, file.Span{Start: from, End: file.MaxBlock})
			if err != nil || run.Empty() {
				return errors.Join(err, c.ctx.Err())
			}
			for at, end := cell.Cover(run); at < end; at++ {
				blocks, err := c.leakedAt(d.Number, index.Spot{File: id, Cell: at}, at.Within(run))
				if leaked += blocks; err != nil {
					return err
				}
			}
			from = run.End
		}
		return nil
	})
	return leaked, err
}

func (c *checker) leakedAt(n cell.Device, spot index.Spot, rows cell.Bits) (file.Block, error) {
	id, _ := cell.Owner(spot.File, spot.Cell)
	pl, err := c.pool.index.Placement(id)
	if pl != nil {
		rows = rows.Minus(pl.HeldIn(spot.File, n))
	}
	if err != nil || rows.Empty() {
		return 0, err
	}
	if known, err := c.pool.index.HasLitter(n, spot); known || err != nil {
		return 0, err
	}
	return rows.Count(), nil
}

// eachFile visits the files of a module.
func eachFile(m physical.Module, visit func(file.ID) error) error {
	for from := (file.ID{}); ; {
		ids, err := m.Files(from, 1024)
		for i := 0; i < len(ids) && err == nil; i++ {
			err = visit(ids[i])
		}
		if err != nil || len(ids) == 0 || ids[len(ids)-1].Next().Number == 0 {
			return err
		}
		from = ids[len(ids)-1].Next()
	}
}
