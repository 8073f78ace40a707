package mover

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
)

// Course says how a file's data is laid out by its policy. See [placer.Owner].
type Course struct {
	Preferred            func(*devset.View, *placer.Supply) []chunk.Device
	Yields, Recompresses bool
	// Insists makes a chunk that cannot use these devices count as skipped.
	Insists chunk.Devices
	// Passed, if set, is told the blocks of each extent that a run has taken on or left alone.
	Passed func(file.Block)
}

// planFor returns the plan for an extent's placement. The extent and its file's policy
// may change before the plan is used, so the plan looks them up.
func (mv *Mover) planFor(at filedata.ExtentAt, c Course) placer.Plan {
	x := mv.m.Index
	plan := func(v *devset.View, old *chunk.Placement, supply *placer.Supply) placer.Target {
		r, rangeErr := x.Range(at.File, at.Chunk)
		policy, policyErr := x.EffectivePolicy(at.File)
		e := r.Find(at.Extent)
		if rangeErr != nil || policyErr != nil || e.Blocks.Empty() {
			return placer.Target{Gone: true}
		}
		refs, err := x.RefCountsOf(e)
		if err != nil || refs.Owners() == 0 {
			return placer.Target{}
		}
		owner := placer.Owner{Policy: policy, Hint: e.Constraint.Hint, Refs: refs, Preferred: c.Preferred(v, supply), Yields: c.Yields, Recompresses: c.Recompresses}
		return placer.Conform(v, old, owner, supply)
	}
	if c.Insists != 0 {
		return placer.Insist(plan, c.Insists)
	}
	return plan
}

// AddFile has the chunks that a span of a file touches laid out by its policy.
func (r *Run) AddFile(id file.ID, span file.Span, c Course) error {
	_, err := r.AddFileWhile(id, span, c, func() bool { return true })
	return err
}

// AddFileWhile is AddFile, but asks more before each chunk. It returns what is left of the span.
func (r *Run) AddFileWhile(id file.ID, span file.Span, c Course, more func() bool) (rest file.Span, err error) {
	if err := r.flushUnshared(); err != nil {
		return rest, err
	}
	err = r.m.Index.Ranges(id, span, func(found index.Range) error {
		if !more() {
			rest = file.Span{Start: found.Chunk.Block(0), End: span.End}
			return index.Stop
		}
		for _, e := range found.ByPlacement() {
			at := filedata.ExtentAt{Region: chunk.Region{File: id, Chunk: found.Chunk}, Extent: e}
			if err := r.Add(e.Placement, r.planFor(at, c)); err != nil {
				return err
			}
			if c.Passed != nil {
				c.Passed(e.Blocks.Count())
			}
		}
		return nil
	})
	if index.IsDamage(err) {
		r.Skip(err)
		return rest, nil
	}
	return rest, err
}

// Estimate returns the blocks that [Run.AddFile] would write, and takes them from
// supply. If the devices that the course insists on lack the room, it takes nothing.
func (mv *Mover) Estimate(id file.ID, span file.Span, c Course, supply *placer.Supply) (blocks file.Block, err error) {
	v, left, lacking := mv.m.Devices.View(), *supply, file.Block(0)
	err = mv.files.Chunks(id, span, func(r index.Range, placements []*chunk.Placement) error {
		for _, e := range r.ByPlacement() {
			at, old := filedata.ExtentAt{Region: chunk.Region{File: id, Chunk: r.Chunk}, Extent: e}, placements[slices.IndexFunc(r.Extents, e.Same)]
			switch t := mv.planFor(at, c)(v, old, &left); {
			case t.Short:
				lacking += old.Data.Count() / file.Block(old.Coding.RAID.Data)
			case t.Next != nil:
				writes := placer.Additions(old, t.Next, nil)
				left.Take(writes)
				for _, piece := range writes {
					blocks += piece.Rows.Count()
				}
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	if lacking > 0 {
		return 0, fmt.Errorf("%s would need %s more: %w", v.Names(c.Insists), printable.Size(lacking.Bytes()), file.ErrNoSpace)
	}
	*supply = left
	return blocks, nil
}
