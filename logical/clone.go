package logical

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// Clone implements [file.Stack]. It drains the cache, and then changes the target
// beneath it. The two spans must not overlap.
func (p *Pool) Clone(c file.Clone, op []file.Change) error {
	if err := checkClone(c, op); err != nil {
		return err
	}
	p.requests.Add(1)
	for more := true; ; {
		var refusal error
		err := p.write(func() error {
			if err := p.drain(p.cache, false); err != nil {
				return err
			}
			if refusal = p.admitClone(c); refusal != nil {
				return nil //nolint:nilerr // A refusal is no reason to stop the pool.
			}
			p.changed = true
			p.soil()
			p.journal.Omit(c.To)
			b := p.newBatch()
			return b.run(func() error { return errors.Join(b.clone(c), b.stage(op)) }, false)
		})
		if _, lost := p.unsynced.Load(c.From); lost && refusal == nil {
			p.unsynced.Store(c.To, true)
		}
		if err != nil || !more || !errors.Is(refusal, file.ErrNoSpace) {
			return errors.Join(err, refusal)
		}
		if more, err = p.Reclaim(); err != nil {
			return err
		}
	}
}

func checkClone(c file.Clone, op []file.Change) error {
	for i := range op {
		if kind := op[i].Kind; op[i].File != c.To || kind != file.Resize && kind != file.SetAttr && kind != file.RemoveAttr || op[i].Key == file.PolicyKey {
			return fmt.Errorf("%w: a clone changes only the size and the attributes of its target", file.ErrInvalid)
		}
		if err := precheck.Form(&op[i]); err != nil {
			return err
		}
	}
	if c.From == c.To && !c.Span.Intersect(c.Target()).Empty() {
		return fmt.Errorf("%w: the clone overlaps its source", file.ErrInvalid)
	}
	return cmp.Or(precheck.Form(&file.Change{Kind: file.Punch, File: c.From, Span: c.Span}),
		precheck.Form(&file.Change{Kind: file.Punch, File: c.To, Span: c.Target()}))
}

// admitClone returns why a clone cannot be made, or sets the index's space aside.
func (p *Pool) admitClone(c file.Clone) error {
	v := p.view.Load()
	_, fromErr := p.index.File(c.From)
	_, toErr := p.index.File(c.To)
	from, fromPolicyErr := p.index.Policy(c.From)
	to, toPolicyErr := p.index.Policy(c.To)
	if err := cmp.Or(takesChanges(v.catalog, c.To.Volume), fromErr, toErr, fromPolicyErr, toPolicyErr); err != nil {
		return err
	}
	from, to = v.withDefaults(c.From.Volume, from), v.withDefaults(c.To.Volume, to)
	if from.RAID, to.RAID = sized(from.RAID, v.staying.Count()), sized(to.RAID, v.staying.Count()); !layAlike(from, to) {
		return fmt.Errorf("files %v and %v: %w", c.From, c.To, file.ErrUnshareable)
	}
	gained, layers, err := p.measure(c.From, c.Span)
	lost, replaced, lostErr := p.measure(c.To, c.Target())
	if err := cmp.Or(err, lostErr); err != nil {
		return err
	}
	if volume := v.catalog.Volumes[c.To.Volume]; gained > lost && p.quotas.lack(volume, gained-lost) {
		return p.overQuota(volume)
	}
	var demand space.Demand
	if demand[v.Copies] = 1 + 2*(layers+replaced)/cellsPerBlock; !p.ledger.Admit(&demand, writeChurn+demand[v.Copies], space.Growing) {
		p.refused.Store(&shortfall{v.Copies, demand[v.Copies]})
		return fmt.Errorf("pool %s: %w", p.label.PoolName, file.ErrNoSpace)
	}
	return nil
}

// measure returns about how many blocks a span of a file uses, and in how many
// layers. It fails where a change to those would.
func (p *Pool) measure(id file.ID, span file.Span) (used, layers file.Block, err error) {
	err = p.index.Ranges(id, span, func(r index.Range) error {
		within := r.Cell.Within(span)
		used += r.Promised.And(within).Count()
		for _, l := range r.Layers {
			pl, err := p.index.PlacementOf(l)
			if err != nil {
				return err
			}
			l.Blocks = l.Blocks.And(within)
			used, layers = used+l.Blocks.Count()-pl.Saved(l.Source()), layers+1
		}
		return nil
	})
	return used, layers, err
}

func (b *batch) clone(c file.Clone) error {
	p := b.pool
	f, err := b.open(&file.Change{Kind: file.Touch, File: c.To})
	if err != nil {
		return err
	}
	defer p.unsettle(f.id)()
	if err := b.punch(f, c.Target()); err != nil {
		return err
	}
	return p.index.Ranges(c.From, c.Span, func(r index.Range) error {
		span := r.Cell.Span(0, cell.Blocks).Intersect(c.Span)
		first, end := cell.Cover(file.Span{Start: span.Start - c.Span.Start + c.At, End: span.End - c.Span.Start + c.At})
		for at := first; at < end; at++ {
			// From a block of the source's cell to the same one in the target's.
			shift := int(r.Cell.Block(0) - c.Span.Start + c.At - at.Block(0))
			for _, l := range r.Layers {
				l.Blocks = l.Blocks.And(r.Cell.Within(span))
				if err := b.share(f, at, l, shift); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// share gives a cell of a file the blocks of a layer that a shift leaves in it.
func (b *batch) share(f *openFile, at cell.Index, source index.Layer, shift int) error {
	p, v := b.pool, b.pool.view.Load()
	blocks := source.Blocks.Shifted(shift)
	if blocks.Empty() {
		return nil
	}
	pl, placementErr := p.index.PlacementOf(source)
	policy, policyErr := b.policyOf(f)
	r, err := p.index.Range(f.id, at)
	if err := errors.Join(err, placementErr, policyErr); err != nil {
		return err
	}
	claims, err := p.index.Claims(pl.ID)
	if err != nil {
		return err
	}
	if claims == nil {
		claims = new(cell.Claims)
		claims.Add(source.Ask, pl.Contents(), 1)
	}
	old := r.Find(index.Layer{Placement: pl.ID, Shift: source.Shift - shift, Birth: v.catalog.Volumes[f.id.Volume].Epoch, Ask: v.askOf(policy)})
	next := old
	next.Blocks = old.Blocks.Or(blocks)
	exchange(claims, old, next)
	if !v.follows(pl, policy) || claims.Conflicts(next.Ask.Wish) {
		p.chores.call()
		err = p.index.SetPending(f.id, true)
	}
	// Or their loss would go unnoticed by an fsync of the clone.
	if slices.ContainsFunc(pl.Pieces, p.uncommitted(pl)) {
		b.urgent |= pl.Devices()
	}
	return errors.Join(err, p.putLayer(f, at, old, next, pl), p.settleClaims(pl, claims), p.pages.spill())
}

// uncommitted tells the pieces of a placement that their device has yet to commit.
func (p *Pool) uncommitted(pl *cell.Placement) func(cell.Piece) bool {
	return func(piece cell.Piece) bool {
		d := p.devices[piece.Device]
		return d != nil && !d.touched[index.Spot{File: pl.File(piece.Shard), Cell: pl.ID.Cell}].written.Empty()
	}
}
