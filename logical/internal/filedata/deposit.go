package filedata

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
)

// deposit is what an edit stores, and where.
type deposit struct {
	extent index.Extent // as it was; without blocks if it is new
	content
	compressed chunk.Bits // the contents of the frames that it compresses
	dropped    chunk.Bits // stored blocks that it supersedes
}

// content is blocks of a chunk. Later runs count over earlier ones.
type content struct {
	written chunk.Bits
	runs    []run
}

type run struct {
	first  int
	blocks [][]byte
}

func (c *content) each(visit func(i int, block []byte)) {
	for _, r := range c.runs {
		for i, block := range r.blocks {
			if c.written.Has(r.first + i) {
				visit(r.first+i, block)
			}
		}
	}
}

// direct decides where an edit goes: into the largest extent that is the file's
// alone and follows its policy, or else a new one. It returns that extent's
// placement, if it has one. A new extent has no ID yet. It needs no Tx.
func (b *batch) direct(f *stagedFile, r index.Range, e *edit, policy file.Policy) (*chunk.Placement, error) {
	v, x := b.m.Devices.View(), b.m.Index
	e.overwrites = !r.Data().And(e.written).Empty()
	var err error
	e.lands, err = b.mustLand(f.ID, r, e, policy)
	if err != nil {
		return nil, err
	}
	for _, extent := range largestFirst(r.Extents) {
		if e.apart {
			break
		}
		pl, err := b.overwritable(f.ID, extent, policy, e.lands)
		if err != nil {
			return nil, err
		}
		if pl == nil || pl.Devices()&v.Online&^b.reach() != 0 {
			continue
		}
		if b.prepare(e, extent, pl, pl.Compressing) {
			return pl, nil
		}
	}
	extent := index.Extent{Birth: x.Catalog().Volumes[f.ID.Volume].Epoch, Constraint: placer.Constraint(v, policy)}
	b.prepare(e, extent, &chunk.Placement{}, placer.Compresses(policy))
	return nil, nil
}

func largestFirst(extents []index.Extent) []index.Extent {
	if len(extents) < 2 {
		return extents
	}
	return slices.SortedStableFunc(slices.Values(extents), func(a, b index.Extent) int { return cmp.Compare(b.Blocks.Count(), a.Blocks.Count()) })
}

// overwritable returns an extent's placement if writes may go into it, and otherwise nil.
// Writes that land go only beside others that have.
func (s *Store) overwritable(id file.ID, extent index.Extent, policy file.Policy, landing bool) (*chunk.Placement, error) {
	x := s.m.Index
	if extent.Shift != 0 || x.Frozen(id, extent) {
		return nil, nil
	}
	refs, err := x.RefCounts(extent.Placement)
	if err != nil {
		return nil, err
	}
	pl, err := x.PlacementOf(extent)
	if err != nil || refs != nil && refs.Owners() != 1 || pl.Landed != landing {
		return nil, err
	}
	if landing {
		policy = placer.Landing(policy)
	}
	if !placer.Follows(s.m.Devices.View(), pl, policy) {
		return nil, nil
	}
	return pl, nil
}

// prepare makes the deposit of an edit in an extent. It fails if that would take
// blocks of a compressed frame which cannot be had.
func (b *batch) prepare(e *edit, extent index.Extent, pl *chunk.Placement, compressing bool) bool {
	e.deposit = deposit{extent: extent, content: e.content}
	if !compressing {
		return true
	}
	// A frame that is stored as it is gets another chance only while it grows.
	beside := extent.Blocks.And(e.written.Frames()).Minus(e.written)
	gathered := beside.And(pl.Compressed.Or(e.written.Minus(extent.Blocks).Frames()))
	t := new(stripe.Table)
	if !b.gather(pl, gathered, t) {
		if !beside.And(pl.Compressed).Empty() {
			return false
		}
		gathered = chunk.Bits{}
	}
	e.each(func(i int, block []byte) { t[i] = block })
	partial := beside.Minus(gathered).Frames()
	stored, compressed := b.m.Codec.Compress(t, e.written.Or(gathered).Minus(partial))
	redone := compressed.Or(pl.Compressed.And(e.written.Frames())).Frames()
	d := &e.deposit
	d.content = content{written: stored.And(redone).Or(e.written.Minus(redone)), runs: []run{{0, t[:]}}}
	d.compressed, d.dropped = compressed, pl.Data.And(redone)
	e.overwrites = e.overwrites || !gathered.And(redone).Empty()
	return true
}

// gather reads some of a placement's contents, if there is memory for them and
// room to write them again, which nothing has set aside.
func (b *batch) gather(pl *chunk.Placement, blocks chunk.Bits, t *stripe.Table) bool {
	if blocks.Empty() {
		return true
	}
	devices, supply, demand := b.m.Space.Ledger.State(space.Growing)
	demand[pl.Coding.RAID.Width()] += chunk.Blocks
	if b.gathered+blocks.Count() > b.m.Limits.RecompressedBlocks || supply.Lacks(devices, &demand) > 0 {
		return false
	}
	b.gathered += blocks.Count()
	t.Allocate(blocks, nil)
	return b.m.Devices.ReadContents([]*stripe.Buffer{stripe.ForContents(pl, blocks, t[:], 0, b.arena)}, devset.Fully) == nil
}
