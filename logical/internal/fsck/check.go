package fsck

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/txn"
)

// checker holds what a check has found so far.
type checker struct {
	m        *txn.Manager
	index    *index.Index
	view     *devset.View
	ctx      context.Context
	report   func(error)
	progress func(done, total file.Block)

	totals index.Totals
	owners *balance
}

// Check verifies every structure, the free space, and every copy of all data. It
// reports each problem, and returns an error only if it could not go on.
func Check(ctx context.Context, m *txn.Manager, report func(problem error), progress func(done, total file.Block)) error {
	if !m.ReadOnly {
		return fmt.Errorf("%w: only a read-only pool can be checked", file.ErrInvalid)
	}
	c := &checker{m: m, index: m.Index, view: m.Devices.View(), ctx: ctx, report: report, progress: progress, owners: newBalance(m.Index)}
	for _, step := range []func() error{c.devices, c.pages, c.files, c.ranges, c.deadVersions, c.placements, c.sums, c.leaks} {
		err := step()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			report(err)
		}
	}
	return nil
}

func (c *checker) problem(format string, args ...any) {
	c.report(fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), file.ErrCorrupt))
}

func size(blocks file.Block) string { return printable.Size(blocks.Bytes()) }

func (c *checker) devices() error {
	for n := range (c.view.All &^ c.view.Online).All() {
		d := c.view.Device(n)
		c.report(fmt.Errorf("device %s is %s: %w", d.Name, d.State, file.ErrIO))
	}
	for n := range c.view.Online.All() {
		d := c.view.Device(n)
		// A power cut can leave the newest record at one end only.
		if bad, err := d.Member.Mend(false); err != nil || bad > 1 {
			c.report(errors.Join(fmt.Errorf("device %s: %d copies of its label and record are %w", d.Name, bad, file.ErrCorrupt), err))
		}
		report := func(problem error) { c.report(fmt.Errorf("device %s: %w", d.Name, problem)) }
		if err := d.Module.Check(report); err != nil {
			report(err)
		}
	}
	return nil
}

func (c *checker) pages() error {
	state, page := c.m.Metadata.Published(), make([]byte, tree.PageSize)
	wanted := min(state.Achieved, metastore.NeedOf(&state.Metadata).Holders(c.view).Count())
	// Release 1 counted copies that it had found no room for, but then said that pages are scattered.
	vouched := !state.Scattered || state.Twins && c.view.Complete()
	err := c.index.Pages(func(ref tree.Ref) {
		at, have := metastore.Span(ref.Place), metastore.Trusted(c.view, ref.Place)
		if at.End > state.IndexEnd || metastore.Named(ref.Place)&^c.view.All != 0 {
			c.problem("the metadata's page %d lies outside the pool", at.Start)
		} else if have.Count() < wanted && vouched {
			c.problem("the metadata's page %d has too few copies", at.Start)
		}
		for n := range have.All() {
			for _, in := range metastore.Files(ref.Place) {
				if err := metastore.ReadCopy(c.m.Devices, c.view.Device(n), in, ref, page); err != nil {
					c.problem("device %s: its copy of the metadata's page %d is bad (%v)", c.view.Device(n).Name, at.Start, err)
				}
			}
		}
	})
	return errors.Join(err, c.index.CheckKeys(c.report))
}

// inspectedBlocks is how much data is read at once.
const inspectedBlocks = 16 * chunk.Blocks

func (c *checker) placements() error {
	var read, total file.Block
	for _, blocks := range c.index.Totals().Held {
		total += blocks
	}
	var in devset.Inspector
	inspect := func() {
		read += in.Blocks()
		for _, found := range in.Run(c.m.Devices) {
			c.contents(found)
		}
		c.progress(read, total)
	}
	defer inspect()
	return c.index.Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		c.placement(pl)
		in.Add(c.view, pl)
		if in.Blocks() >= inspectedBlocks || in.Chunks() >= c.m.Limits.MoveChunks {
			inspect()
		}
		return c.ctx.Err()
	})
}

func (c *checker) placement(pl *chunk.Placement) {
	c.totals.AddPlacement(pl, 1)
	refs, err := c.owners.subtract(pl)
	if err != nil {
		c.report(err)
	}
	if refs != nil && pl.Trimmed(refs.Referenced()).Data != pl.Data {
		if known, _ := c.index.IsGarbage(pl.ID); !known {
			c.problem("chunk %v has leaked blocks that nothing refers to", pl.ID)
		}
	}
	if pl.Devices()&^c.view.All != 0 {
		c.problem("chunk %v lies on a device that the pool does not have", pl.ID)
	}
	if listed, err := c.index.IsDegraded(pl.ID); !pl.Whole() && !listed {
		c.report(errors.Join(fmt.Errorf("chunk %v lacks redundancy unnoticed: %w", pl.ID, file.ErrCorrupt), err))
	}
}

// contents verifies that a chunk's copies agree, and that its parity fits its data.
func (c *checker) contents(found devset.Inspection) {
	for _, bad := range found.Bad {
		c.problem("device %s: %d blocks of mebibyte %d of file number %d are bad",
			c.view.Names(bad.Device.Set()), bad.Rows.Count(), found.ID.Chunk, found.ID.Stream)
	}
	if audit, err := c.m.Codec.Audit(found.Buffer, found.Copies); err != nil {
		c.report(err)
	} else if !audit.Agreed() {
		c.problem("the pieces of chunk %v do not agree", found.ID)
	}
	if found.GoodBlocks() != found.Data {
		return
	}
	if err := c.m.Codec.Decompress(found.Buffer, found.Compressed, make([][]byte, chunk.Blocks), 0); err != nil {
		c.problem("chunk %v cannot be decompressed", found.ID)
	}
}

func (c *checker) sums() error {
	if !c.owners.even() {
		c.problem("the placements' reference counts do not match the range maps")
	}
	if !c.totals.Equal(c.index.Totals()) {
		c.problem("the record's totals do not match the index")
	}
	if c.totals.Degraded > 0 {
		c.problem("%d mebibytes, whole or in part, lack redundancy", c.totals.Degraded)
	}
	tally := c.index.Totals().Tally
	if tally == nil {
		return nil
	}
	right, err := c.index.Matches(tally)
	if !right && err == nil {
		c.problem("the record's tally of placements and policies does not match the index")
	}
	return err
}
