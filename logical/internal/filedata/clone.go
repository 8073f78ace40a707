package filedata

import (
	"cmp"
	"fmt"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Clone drains the cache, and then shares blocks and applies op beneath it.
func (s *Store) Clone(c file.Clone, op []file.Change) error {
	if err := checkClone(c, op); err != nil {
		return err
	}
	var damage error // that left the clone half made
	err := s.m.Update(txn.Options{Drain: true, Only: []file.ID{c.From, c.To}}, func(tx *txn.Tx) error {
		if err := s.admitClone(c); err != nil {
			return err
		}
		tx.MarkUserChange()
		tx.OmitFromLog(c.To)
		b := s.newBatch(tx, txn.Origin{})
		return b.run(func() error {
			damage = b.clone(c)
			if damage != nil {
				return b.contain(c.To, damage)
			}
			return b.stage(op)
		})
	})
	if err == nil && s.m.Unsynced.Has(c.From) {
		s.m.Unsynced.Add(c.To)
	}
	return cmp.Or(err, damage)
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
func (s *Store) admitClone(c file.Clone) error {
	x := s.m.Index
	if err := cmp.Or(x.Catalog().Writable(c.To.Volume), x.Avoids([]file.Change{{Kind: file.Punch, File: c.To, Span: c.Target()}})); err != nil {
		return err
	}
	from, err := s.measure(c.From, c.Span)
	if err != nil {
		return err
	}
	to, err := s.measure(c.To, c.Target())
	if err != nil {
		return err
	}
	if !placer.SameLayout(from.policy, to.policy) {
		return fmt.Errorf("files %v and %v: %w", c.From, c.To, file.ErrUnshareable)
	}
	return s.m.Space.Clone(x.Catalog().Volumes[c.To.Volume], from.extents+to.extents, from.used-to.used)
}

// part describes a span of a file.
type part struct {
	policy        file.Policy // with a stated width
	used, extents file.Block  // roughly
}

// measure describes a span of a file. It fails where a change to that would.
func (s *Store) measure(id file.ID, span file.Span) (p part, err error) {
	x := s.m.Index
	if _, err := x.File(id); err != nil {
		return p, err
	}
	p.policy, err = x.EffectivePolicy(id)
	if err != nil {
		return p, err
	}
	p.policy.RAID = placer.Sized(p.policy.RAID, s.m.Devices.View().Staying.Count())
	err = x.Ranges(id, span, func(r index.Range) error {
		within := r.Chunk.Within(span)
		p.used += r.Preallocated.And(within).Count()
		for _, e := range r.Extents {
			pl, err := x.PlacementOf(e)
			if err != nil {
				return err
			}
			e.Blocks = e.Blocks.And(within)
			p.used += e.Blocks.Count() - pl.Saved(e.Source())
			p.extents++
		}
		return nil
	})
	return p, err
}

func (b *batch) clone(c file.Clone) error {
	f, err := b.open(c.To, false)
	if err != nil {
		return err
	}
	defer b.m.Reads.Block(f.ID)()
	if err := b.punch(f, c.Target()); err != nil {
		return err
	}
	if err := b.uncut(f.File, c.Target()); err != nil {
		return err
	}
	return b.tx.Ranges(c.From, c.Span, func(r index.Range) error {
		span := r.Chunk.Span(0, chunk.Blocks).Intersect(c.Span)
		first, end := chunk.Cover(file.Span{Start: span.Start - c.Span.Start + c.At, End: span.End - c.Span.Start + c.At})
		for at := first; at < end; at++ {
			// From a block of the source's chunk to the same one in the target's.
			shift := int(r.Chunk.Block(0) - c.Span.Start + c.At - at.Block(0))
			for _, e := range r.Extents {
				e.Blocks = e.Blocks.And(r.Chunk.Within(span))
				if err := b.share(f, at, e, shift); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// share gives a chunk of a file the blocks of an extent that a shift leaves in it.
func (b *batch) share(f *stagedFile, at chunk.Index, source index.Extent, shift int) error {
	tx, v, blocks := b.tx, b.m.Devices.View(), source.Blocks.Shifted(shift)
	if blocks.Empty() {
		return nil
	}
	pl, placementErr := tx.PlacementOf(source)
	policy, policyErr := f.Policy(tx)
	r, rangeErr := tx.Range(f.ID, at)
	refs, refsErr := tx.RefCounts(source.Placement)
	if err := cmp.Or(placementErr, policyErr, rangeErr, refsErr); err != nil {
		return err
	}
	if refs == nil {
		refs = new(chunk.RefCounts)
		refs.Add(source.Constraint, pl.Contents(), 1)
	}
	old := r.Find(index.Extent{Placement: pl.ID, Shift: source.Shift - shift, Birth: tx.Catalog().Volumes[f.ID.Volume].Epoch, Constraint: placer.Constraint(v, policy)})
	next := old
	next.Blocks = old.Blocks.Or(blocks)
	Exchange(refs, old, next)
	if !placer.Follows(v, pl, policy) || refs.Conflicts(next.Constraint.Hint) {
		b.m.Notifier.Work.Send()
		if err := tx.SetPending(f.ID, true); err != nil {
			return err
		}
	}
	if tx.Devices.Uncommitted(pl) { // or their loss would go unnoticed by an fsync of the clone
		b.urgent |= pl.Devices()
	}
	if err := StoreRefCounts(tx, pl, refs); err != nil {
		return err
	}
	return f.PutExtent(tx, at, old, next, pl)
}
