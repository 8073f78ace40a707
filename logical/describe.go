package logical

import (
	"errors"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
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
	f, err := p.index.File(id)
	if err != nil {
		return File{}, err
	}
	policy, policyErr := p.index.Policy(id)
	pending, err := p.index.IsPending(id)
	v := p.view.Load()
	policy = v.withDefaults(id.Volume, policy)
	policy.RAID = sized(policy.RAID, v.staying.Count())
	return File{f.Info, f.Type, policy, v.nameList(f.Home), pending}, errors.Join(policyErr, err)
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
}

// Devices returns the names of the range's devices, in order.
func (r Range) Devices() []DeviceName { return slices.Sorted(maps.Keys(r.Held)) }

// Ranges visits the data in the mebibytes that a span touches, until visit
// returns false.
func (p *Pool) Ranges(id file.ID, span file.Span, visit func(Range) bool) error {
	v := p.view.Load()
	var r Range
	var devices cell.Devices
	var last cell.Index
	err := p.layers(id, span, func(e index.Range, placements []*cell.Placement) error {
		here, raid, whole := summary(e, placements)
		if r.Held != nil && (e.Cell != last+1 || here != devices || raid != r.RAID || whole != r.Whole) {
			more := visit(r)
			if r.Held = nil; !more {
				return index.Stop
			}
		}
		if r.Held == nil {
			r = Range{Span: e.Cell.Span(e.Data().First(), 0), RAID: raid, Held: map[DeviceName]file.Block{}, Whole: whole}
		}
		r.Span.End, devices, last = e.Cell.Block(e.Data().End()), here, e.Cell
		for i, pl := range placements {
			pl.Takes(e.Layers[i].Source(), func(n cell.Device, blocks file.Block) {
				if d := v.device(n); d != nil {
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

// Share stands for data that several live files have, and that moves as one.
type Share struct{ placement cell.ID }

// Shares visits, in order, the mebibytes within a span that have such data.
func (p *Pool) Shares(id file.ID, span file.Span, visit func(file.Span, Share)) error {
	return p.index.Ranges(id, span, func(r index.Range) error {
		for _, l := range r.Layers {
			claims, err := p.index.Claims(l.Placement)
			if err != nil {
				return err
			}
			if claims != nil && claims.Live() > 1 {
				visit(r.Cell.Span(0, cell.Blocks), Share{l.Placement})
			}
		}
		return nil
	})
}

// summary returns a cell's devices, the RAID level of most of it, and whether it is whole.
func summary(r index.Range, placements []*cell.Placement) (devices cell.Devices, raid file.RAID, whole bool) {
	var most file.Block
	whole = true
	for i, pl := range placements {
		if blocks := r.Layers[i].Blocks.Count(); blocks > most {
			most, raid = blocks, pl.Coding.RAID
		}
		devices, whole = devices|pl.Devices(), whole && pl.Whole()
	}
	return devices, raid, whole
}

// SetTypes stores files' active types. Files that are gone are passed over.
func (p *Pool) SetTypes(types map[file.ID]file.Type) error {
	return p.write(func() error {
		if err := p.drain(p.cache, false); err != nil || p.aloof() {
			return err
		}
		for id, t := range types {
			err := p.editFile(id, func(f *index.File) {
				if f.Type != t {
					f.Type = t
					p.soil()
				}
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}
