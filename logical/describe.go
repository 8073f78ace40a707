package logical

import (
	"errors"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// File describes a file as of the cache's last drain.
type File struct {
	file.Info
	Type file.Type
	// Policy has the volume's defaults in place of unset values, and a stated width.
	Policy file.Policy
	// Home is where it was last moved to as a whole.
	Home []DeviceName
	// Pending says that its data has yet to follow its policy.
	Pending bool
}

// Describe describes a file.
func (p *Pool) Describe(id file.ID) (File, error) {
	x, v := p.txn.Index, p.txn.Devices.View()
	f, err := x.File(id)
	if err != nil {
		return File{}, err
	}
	policy, policyErr := x.EffectivePolicy(id)
	pending, err := x.IsPending(id)
	policy.RAID = placer.Sized(policy.RAID, v.Staying.Count())
	return File{f.Info, f.Type, policy, namesOf(v, f.Home), pending}, errors.Join(policyErr, err)
}

// Range is a stretch of a file whose data lies on the same devices.
type Range struct {
	Span file.Span // from its first block of data to its last; it may have holes
	RAID file.RAID
	// Held is the number of blocks on each of its devices.
	Held map[DeviceName]file.Block
	// Whole says that it has all the redundancy of its RAID level, if its devices
	// are there.
	Whole bool
	// Cached are the devices with a cached copy of some of it, and OnFlash is how many of its
	// blocks are read from an SSD, as a cached copy or otherwise.
	Cached  []DeviceName
	OnFlash file.Block
}

// Devices returns the names of the range's devices, in order.
func (r Range) Devices() []DeviceName { return slices.Sorted(maps.Keys(r.Held)) }

// Ranges visits the data in the mebibytes that a span touches, until visit
// returns false.
func (p *Pool) Ranges(id file.ID, span file.Span, visit func(Range) bool) error {
	v := p.txn.Devices.View()
	var r Range
	var devices, cached chunk.Devices
	var last chunk.Index
	err := p.files.Chunks(id, span, func(e index.Range, placements []*chunk.Placement) error {
		here, raid, whole := summary(e, placements)
		copies, onFlash := flashOf(v, e, placements)
		if r.Held != nil && (e.Chunk != last+1 || here != devices || copies != cached || raid != r.RAID || whole != r.Whole) {
			more := visit(r)
			r.Held = nil
			if !more {
				return index.Stop
			}
		}
		if r.Held == nil {
			r = Range{Span: e.Chunk.Span(e.Data().First(), 0), RAID: raid, Held: map[DeviceName]file.Block{}, Whole: whole, Cached: namesOf(v, copies)}
		}
		r.Span.End, devices, cached, last = e.Chunk.Block(e.Data().End()), here, copies, e.Chunk
		r.OnFlash += onFlash
		for i, pl := range placements {
			pl.Takes(e.Extents[i].Source(), func(n chunk.Device, blocks file.Block) {
				if d := v.Device(n); d != nil {
					r.Held[DeviceName(d.Name)] += blocks
				}
			})
		}
		return nil
	})
	if err == nil && r.Held != nil {
		visit(r)
	}
	return err
}

// flashOf returns the devices with cached copies of a chunk, and the blocks that SSDs serve.
func flashOf(v *devset.View, r index.Range, placements []*chunk.Placement) (cached chunk.Devices, blocks file.Block) {
	for i, pl := range placements {
		served := pl.Direct(v.SSDs & v.Online)
		if pl.CachedOn()&v.Online != 0 {
			cached, served = cached|pl.CachedOn(), served.Or(pl.Cached.Blocks)
		}
		blocks += served.And(r.Extents[i].Source()).Count()
	}
	return cached, blocks
}

// Share stands for data that several live files have, and that moves as one.
type Share struct{ placement chunk.ID }

// Shares visits, in order, the mebibytes within a span that have such data.
func (p *Pool) Shares(id file.ID, span file.Span, visit func(file.Span, Share)) error {
	return p.txn.Index.Ranges(id, span, func(r index.Range) error {
		own := map[chunk.ID]int64{} // several of its extents can lie in one placement
		for _, e := range r.Extents {
			own[e.Placement]++
		}
		for _, e := range r.ByPlacement() {
			refs, err := p.txn.Index.RefCounts(e.Placement)
			if err != nil {
				return err
			}
			if refs != nil && refs.Live() > own[e.Placement] {
				visit(r.Chunk.Span(0, chunk.Blocks), Share{e.Placement})
			}
		}
		return nil
	})
}

// summary returns a chunk's devices, the RAID level of most of it, and whether it is whole.
func summary(r index.Range, placements []*chunk.Placement) (devices chunk.Devices, raid file.RAID, whole bool) {
	var most file.Block
	whole = true
	for i, pl := range placements {
		if blocks := r.Extents[i].Blocks.Count(); blocks > most {
			most, raid = blocks, pl.Coding.RAID
		}
		devices, whole = devices|pl.Devices(), whole && pl.Whole()
	}
	return devices, raid, whole
}

// SetTypes stores files' active types. Files that are gone are passed over.
func (p *Pool) SetTypes(types map[file.ID]file.Type) error {
	return p.txn.Update(txn.Options{Drain: true}, func(tx *txn.Tx) error {
		if tx.Guarded() {
			return nil
		}
		for id, t := range types {
			if err := amend(tx, id, func(f *filedata.File) { f.Type = t }); err != nil {
				return err
			}
		}
		return nil
	})
}
