package logical

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// maxGathered bounds the blocks that a batch reads in order to pack their frames
// again. It keeps them until they are safe.
const maxGathered file.Block = 32 << 20 / file.BlockSize

// deposit is what an edit stores, and where.
type deposit struct {
	layer index.Layer // as it was; without blocks if it is new
	content
	packed  cell.Bits // the contents of the frames that it packs
	dropped cell.Bits // stored blocks that it supersedes
}

// content is blocks of a cell. Later runs count over earlier ones.
type content struct {
	written cell.Bits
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

// direct decides where an edit goes: into the largest layer that is the file's
// alone and follows its policy, or else a new one. It returns that layer's
// placement, if it has one.
func (b *batch) direct(f *openFile, r index.Range, e *edit, policy file.Policy) (*cell.Placement, error) {
	p, v := b.pool, b.pool.view.Load()
	e.overwrites = !r.Data().And(e.written).Empty()
	layers := r.Layers
	if len(layers) > 1 {
		layers = slices.SortedStableFunc(slices.Values(layers), func(a, b index.Layer) int { return cmp.Compare(b.Blocks.Count(), a.Blocks.Count()) })
	}
	for _, l := range layers {
		if l.Shift != 0 || p.frozen(f, l) || e.moves != nil {
			continue
		}
		claims, err := p.index.Claims(l.Placement)
		if err != nil {
			return nil, err
		}
		pl, err := p.index.PlacementOf(l)
		if err != nil {
			return nil, err
		}
		if (claims == nil || claims.Owners() == 1) && v.follows(pl, policy) && b.prepare(e, l, pl, pl.Packing) {
			return pl, nil
		}
	}
	id, err := p.index.UnusedID(f.id, r.Cell)
	l := index.Layer{Placement: id, Birth: p.index.Catalog().Volumes[f.id.Volume].Epoch, Ask: v.askOf(policy)}
	if e.moves != nil {
		l.Birth, l.Ask.Spare = e.moves.Birth, max(l.Ask.Spare, e.moves.Ask.Spare)
	}
	b.prepare(e, l, &cell.Placement{}, packing(policy))
	return nil, err
}

// prepare makes the deposit of an edit in a layer. It fails if that would take
// blocks of a packed frame which cannot be had.
func (b *batch) prepare(e *edit, l index.Layer, pl *cell.Placement, packing bool) bool {
	if e.deposit = (deposit{layer: l, content: e.content}); !packing {
		return true
	}
	// A frame that is stored as it is gets another chance only while it grows.
	beside := l.Blocks.And(e.written.Frames()).Minus(e.written)
	gathered := beside.And(pl.Packed.Or(e.written.Minus(l.Blocks).Frames()))
	t := new(table)
	if !b.gather(pl, gathered, t) {
		if gathered = (cell.Bits{}); !beside.And(pl.Packed).Empty() {
			return false
		}
	}
	e.each(func(i int, block []byte) { t[i] = block })
	partial := beside.Minus(gathered).Frames()
	stored, packed := b.pool.pack(t, e.written.Or(gathered).Minus(partial))
	redone := packed.Or(pl.Packed.And(e.written.Frames())).Frames()
	d := &e.deposit
	d.content = content{written: stored.And(redone).Or(e.written.Minus(redone)), runs: []run{{0, t[:]}}}
	d.packed, d.dropped = packed, pl.Data.And(redone)
	e.overwrites = e.overwrites || !gathered.And(redone).Empty()
	return true
}

// gather reads some of a placement's contents, if there is memory for them and
// room to write them again, which nothing has set aside.
func (b *batch) gather(pl *cell.Placement, blocks cell.Bits, t *table) bool {
	if blocks.Empty() {
		return true
	}
	devices, supply, demand := b.pool.ledger.State(space.Growing)
	demand[pl.Coding.RAID.Width()] += cell.Blocks
	if b.gathered+blocks.Count() > maxGathered || supply.Lacks(devices, &demand) > 0 {
		return false
	}
	b.gathered += blocks.Count()
	t.provide(blocks, nil)
	return b.pool.readContents([]*sheet{contentSheet(pl, blocks, t[:], 0, &b.scratch)}, fully) == nil
}
