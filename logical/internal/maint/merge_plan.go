package maint

import (
	"cmp"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/physical"
)

const (
	// crowdedEra is in how many placements the extents of one era must lie to be merged
	// while snapshots still separate them from the rest of their chunk. With fewer, each
	// snapshot that expires would have the chunk copied again.
	crowdedEra = 8
	// manyBreaks is how often a window must change its physical file to be worth copying.
	manyBreaks = 2
	// budgetShare is the most that a merge may store twice, as a part of the blocks that it
	// copies. That happens where a snapshot keeps other blocks of the same compressed frame.
	budgetShare = 8
)

// window is the range maps of a window of a live file.
type window struct {
	index.Window
	ranges   []index.Range
	catalog  *index.Catalog
	streamed bool // a stream has made a disk seek in it, or it is folding
	folding  bool // its landed writes are taken too
	apart    bool // a disk has its rows far apart
}

func readWindow(x *index.Index, at index.Window) (*window, error) {
	w := &window{Window: at, catalog: x.Catalog()}
	if _, ok := w.catalog.Volumes[at.File.Volume]; !ok {
		return w, nil
	}
	return w, x.Ranges(at.File, at.Span(), func(r index.Range) error {
		if len(r.Extents) > 0 {
			w.ranges = append(w.ranges, r)
		}
		return nil
	})
}

// placements counts the placements that some extents lie in.
func placements(extents []index.Extent) int {
	if len(extents) < 2 {
		return len(extents)
	}
	ids := map[chunk.ID]bool{}
	for _, e := range extents {
		ids[e.Placement] = true
	}
	return len(ids)
}

// isBreak reports whether two chunks follow each other in the file, but not in a physical one.
func isBreak(a, b index.Range) bool {
	before, after := a.Extents[0].Placement, b.Extents[0].Placement
	return b.Chunk == a.Chunk+1 && (before.Stream != after.Stream || before.Fork != after.Fork)
}

func (w *window) breaks() (n int) {
	for i := 1; i < len(w.ranges); i++ {
		if isBreak(w.ranges[i-1], w.ranges[i]) {
			n++
		}
	}
	return n
}

// split reports whether the window belongs on the list of split ones.
func (w *window) split() bool {
	return w.breaks() >= manyBreaks || slices.ContainsFunc(w.ranges, func(r index.Range) bool { return len(r.Extents) > 1 })
}

func (w *window) joinable() bool {
	return w.catalog.Volumes[w.File.Volume].Writable() &&
		slices.ContainsFunc(w.ranges, func(r index.Range) bool { return filedata.Joinable(w.catalog, w.File, r) })
}

// byEra groups extents by their era.
func (w *window) byEra(extents []index.Extent) map[index.Era][]index.Extent {
	eras := map[index.Era][]index.Extent{}
	for _, e := range extents {
		era := w.catalog.EraOf(w.File, e)
		eras[era] = append(eras[era], e)
	}
	return eras
}

// mergeable returns the extents of a chunk that should share a placement.
func (w *window) mergeable(r index.Range) (extents []index.Extent) {
	eras := w.byEra(r.Extents)
	return slices.DeleteFunc(slices.Clone(r.Extents), func(e index.Extent) bool {
		era := eras[w.catalog.EraOf(w.File, e)]
		return !w.streamed && len(eras) > 1 && (len(era) < crowdedEra || placements(era) < crowdedEra)
	})
}

// scattered reports whether the window's chunks should be brought into one physical file.
func (w *window) scattered() bool {
	var all []index.Extent
	for _, r := range w.ranges {
		all = append(all, r.Extents...)
	}
	return (w.apart || w.breaks() >= manyBreaks) && (w.streamed || len(w.byEra(all)) == 1)
}

// promising reports, from the range maps alone, whether the window may have anything to copy.
func (w *window) promising() bool {
	return w.catalog.Volumes[w.File.Volume].Writable() && (w.folding || (w.apart || w.split()) &&
		(w.scattered() || slices.ContainsFunc(w.ranges, func(r index.Range) bool { return placements(w.mergeable(r)) > 1 })))
}

// candidate is extents of one chunk that can be copied.
type candidate struct {
	index.Range
	base *chunk.Placement // of the largest that has not landed, or one that stands for the policy
	// whole says that they are all of the chunk, and merges that they lie in several placements.
	whole, merges bool
	// even says that copying them frees at once what it takes, on the base's devices.
	even bool
}

// chooser chooses the extents of a window that are copied.
type chooser struct {
	*window
	x      *index.Index
	view   *devset.View
	policy file.Policy
	supply placer.Supply
	// later says that something was left which may be possible once other jobs have run.
	later bool
}

// choose returns the chunks that are to be merged. On disks, the chunks around those come
// too, so that the window ends up in one run.
func (c *chooser) choose() (chosen []candidate, err error) {
	var all []candidate
	var disks chunk.Devices // on which the window is laid out anew
	breaks := 0
	for _, r := range c.ranges {
		next, err := c.examine(r)
		if err != nil {
			return nil, err
		}
		if next.base == nil {
			continue
		}
		if next.whole && next.merges && !c.folding {
			disks |= c.disks(next.base)
		}
		if n := len(all) - 1; n >= 0 && all[n].whole && next.whole && isBreak(all[n].Range, next.Range) && c.disks(all[n].base)&c.disks(next.base) != 0 {
			breaks++
		}
		all = append(all, next)
	}
	if (c.apart || breaks >= manyBreaks) && c.scattered() {
		disks = chunk.AllDevices
	}
	return slices.DeleteFunc(all, func(next candidate) bool { return !next.merges && (!next.whole || c.disks(next.base)&disks == 0) }), nil
}

// disks returns the devices of a placement that seek.
func (c *chooser) disks(pl *chunk.Placement) chunk.Devices {
	return pl.Devices() &^ c.view.SSDs &^ c.view.Remote
}

// source is a placement that a candidate takes blocks from.
type source struct {
	*chunk.Placement
	refs  *chunk.RefCounts // without those blocks
	taken chunk.Bits
}

// examine returns the candidate of a chunk. It has no base if nothing can be copied.
func (c *chooser) examine(r index.Range) (candidate, error) {
	extents := r.Extents
	if placements(extents) > 1 {
		extents = c.mergeable(r)
	}
	found, sources := candidate{Range: index.Range{Chunk: r.Chunk}}, map[chunk.ID]*source{}
	for _, e := range extents {
		s, err := c.load(e, sources)
		if err != nil {
			return candidate{}, err
		}
		if c.take(s, e) {
			found.Extents = append(found.Extents, e)
		}
	}
	if len(found.Extents) == 0 {
		return candidate{}, nil
	}
	maps.DeleteFunc(sources, func(_ chunk.ID, s *source) bool { return s.Landed && s.taken.Empty() })
	size := func(e index.Extent) file.Block {
		if s := sources[e.Placement]; !s.Landed {
			return s.taken.Count()
		}
		return 0
	}
	largest := slices.MaxFunc(found.Extents, func(a, b index.Extent) int { return cmp.Compare(size(a), size(b)) })
	found.base, found.even = sources[largest.Placement].Placement, true
	found.whole, found.merges = len(found.Extents) == len(r.Extents), placements(found.Extents) > 1
	if found.base.Landed {
		found.base, found.merges, found.even = c.byPolicy(found), true, false
	}
	if found.base == nil {
		return candidate{}, nil
	}
	var twice file.Block
	for _, s := range sources {
		copied, rest := s.Stored(s.taken), s.refs.Referenced()
		twice += copied.And(s.Stored(rest)).Count()
		found.even = found.even && copied.And(s.Trimmed(rest).Data).Empty() && s.Devices()&^found.base.Devices() == 0
	}
	if budgetShare*twice > found.Data().Count() {
		return candidate{}, nil
	}
	return found, nil
}

// byPolicy returns a placement as the policy would have it on the slower devices, for
// extents that have all landed. It returns nil if there is no room for one.
func (c *chooser) byPolicy(found candidate) *chunk.Placement {
	form := chunk.Placement{
		ID: chunk.ID{Chunk: found.Chunk}, Coding: placer.Coding(c.view, c.policy, &c.supply), Compressing: found.base.Compressing, Data: found.Data(),
	}
	disks := placer.Rank(c.view, c.view.Usable, &c.supply, placer.Preference{Favoured: [2]chunk.Devices{c.view.Tier(c.policy.Tier)}, Class: physical.HDD})
	return placer.Gather(c.view, form, found.base, disks, &c.supply)
}

func (c *chooser) load(e index.Extent, sources map[chunk.ID]*source) (*source, error) {
	if s := sources[e.Placement]; s != nil {
		return s, nil
	}
	pl, err := c.x.PlacementOf(e)
	if err != nil {
		return nil, err
	}
	refs, err := c.x.RefCountsOf(e)
	sources[e.Placement] = &source{Placement: pl, refs: refs}
	return sources[e.Placement], err
}

// take takes an extent's blocks from its source, unless a clone shares them or another job
// has to see to them first.
func (c *chooser) take(s *source, e index.Extent) bool {
	if s.Landed && !c.folding {
		return false
	}
	if !s.Whole() || !s.Landed && !placer.Follows(c.view, s.Placement, c.policy) || e.Constraint != placer.Constraint(c.view, c.policy) {
		c.later = true
		return false
	}
	s.refs.Add(e.Constraint, e.Source(), -1)
	if shared := s.refs.Referenced().And(e.Source()); !shared.Empty() {
		s.refs.Add(e.Constraint, e.Source(), 1)
		return false
	}
	s.taken = s.taken.Or(e.Source())
	return true
}
