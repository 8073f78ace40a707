package logical

import (
	"context"
	"errors"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// relocation gives layers placements of their own, which is how a file stops
// sharing. Its snapshots go along.
type relocation struct {
	pool   *Pool
	ctx    context.Context
	layers []layerAt
	blocks file.Block
	outcome
}

// layerAt is a layer of a cell of a file.
type layerAt struct {
	index.Spot
	index.Layer
}

func (r *relocation) add(l layerAt) error {
	// A batch has one edit for each cell.
	if n := len(r.layers); n > 0 && r.layers[n-1].Spot == l.Spot || r.blocks >= busyStepBlocks {
		if err := r.flush(); err != nil {
			return err
		}
	}
	r.layers, r.blocks = append(r.layers, l), r.blocks+l.Blocks.Count()
	return nil
}

// flush relocates the layers so far. With foreground I/O about, it then rests.
func (r *relocation) flush() error {
	p, layers := r.pool, r.layers
	if r.layers, r.blocks = nil, 0; len(layers) == 0 {
		return nil
	}
	start, requests := time.Now(), p.requests.Load()
	err := p.write(func() error {
		b := p.newBatch()
		b.chore = true
		for _, l := range layers {
			if err := r.stage(b, l); err != nil {
				return err
			}
		}
		p.soil()
		if err := b.run(func() error { return nil }, false); err != nil {
			return err
		}
		return p.drain(p.cache, false)
	})
	if requests != p.requests.Load() {
		sleep(r.ctx, time.Since(start))
	}
	return errors.Join(err, r.ctx.Err())
}

// stage reads a layer, if it is still there, for a batch to write.
func (r *relocation) stage(b *batch, target layerAt) error {
	p, v := r.pool, r.pool.view.Load()
	entry, err := p.index.Range(target.File, target.Cell)
	l := entry.Find(target.Layer)
	if err != nil || l.Blocks.Empty() || !p.index.Catalog().Volumes[target.File.Volume].Writable() {
		return err
	}
	pl, err := p.index.PlacementOf(l)
	if err != nil {
		return err
	}
	f, err := b.open(&file.Change{Kind: file.Touch, File: target.File})
	if err != nil || f.edits[target.Cell] != nil {
		return err
	}
	policy, err := b.policyOf(f)
	if err != nil {
		return err
	}
	if l.Ask.Spare > policy.RAID.Spare { // for its snapshots
		policy.RAID = pl.Coding.RAID
	}
	var demand space.Demand
	raid := v.demandOf(policy.RAID)
	demand[raid.Width()] = rowsFor(raid, policy.Stripe, l.Blocks.Count()) + cell.Blocks
	if v.usable.Count() < raid.Width() || !p.ledger.Admit(&demand, writeChurn, space.Growing) {
		r.skipped = errCrowded
		return nil
	}
	t := new(table)
	t.provide(l.Blocks, nil)
	if err := p.readContents([]*sheet{contentSheet(pl, l.Source(), t[:], -l.Shift, nil)}, fully); err != nil {
		r.skipped = err
		return nil //nolint:nilerr // Damaged data stays where it is.
	}
	r.cells++
	*f.edit(target.Cell) = edit{content: content{l.Blocks, []run{{0, t[:]}}}, moves: &move{l, policy, pl.Devices()}}
	return nil
}
