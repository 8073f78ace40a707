package extent

import (
	"errors"
	"slices"

	"loris/file"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
)

const (
	// A growing file gets growth times its size as room, up to maxRoom blocks and
	// one part in roomShare of the available space.
	growth    = 32
	maxRoom   = 64 << 10
	roomShare = 12
	// longWrite is enough blocks to seek for. Shorter overwrites go to the cursor,
	// where one request takes many.
	longWrite = 32
	// slabLen is the length of the runs that pages are packed in. A disk passes over
	// one in less time than a seek.
	slabLen = 256
)

// policy is the layout's [core.Policy].
type policy struct {
	module *core.Module
	space  *space.Map
	slabs  [2]space.Run // for each copy of pages; data keeps out of them
	last   tail         // of the last grant, which the tree may not show yet
	round  round
}

// tail is where some data of a file ends.
type tail struct {
	file    file.ID
	end     file.Block
	addr    space.Addr // zero if unknown
	growing bool       // it is the end of a file that has been extended
}

func newPolicy(m *core.Module) core.Policy {
	p := &policy{module: m, space: m.Space()}
	if m.Cursor() == 0 {
		m.SetCursor(p.home(core.First).End)
	}
	return p
}

// home returns where the search for a slab begins: at an end of the device, which
// data comes to last.
func (p *policy) home(which core.Copy) space.Run {
	all := p.space.All()
	length := max(min(slabLen, all.Len()/8), all.Len()/128)
	if which == core.First {
		return all.First(length)
	}
	return space.RunAt(all.End.Plus(-length), length)
}

// fence keeps data out of the slabs, and out of some other runs.
func (p *policy) fence(others ...space.Run) {
	p.space.Fence(space.SetOf(slices.Concat(others, p.slabs[:])...))
}

// Data implements [core.Policy].
func (p *policy) Data(want core.Want) (core.Grant, error) {
	info, err := p.module.Stat(want.File)
	if err != nil && !errors.Is(err, file.ErrNotFound) {
		return core.Grant{}, err
	}
	before, err := p.predecessor(want, info.Blocks)
	if err != nil {
		return core.Grant{}, err
	}
	blocks := want.Span.Len()
	run, err := p.behind(before, blocks)
	// A block that is written again leaves a gap where it was.
	scatters := before.end > want.Span.Start
	if err == nil && run.Empty() {
		var room file.Block
		if before.growing {
			room = min(growth*(info.Blocks+blocks), maxRoom, p.space.Available()/roomShare)
		}
		run, err = p.atCursor(blocks, room)
		scatters = before.addr != 0 || info.Blocks > blocks
	}
	p.last = tail{want.File, want.Span.Start + run.Len(), run.End, before.growing}
	return core.Grant{Run: run, Scatters: scatters && p.module.Seeks()}, err
}

// predecessor returns the data that a write would best follow, in a file that
// has some blocks.
func (p *policy) predecessor(want core.Want, blocks file.Block) (tail, error) {
	follows := p.last.file == want.File && p.last.end <= want.Span.Start
	if follows && (blocks == 0 || p.last.end == want.Span.Start) {
		return p.last, nil
	}
	if blocks == 0 || want.Span.Start == 0 {
		return tail{}, nil
	}
	last, err := p.module.PieceUpTo(want.File, file.MaxBlock)
	switch {
	case err != nil:
		return tail{}, err
	case follows && p.last.end >= last.End:
		p.last.growing = true
		return p.last, nil
	case want.Span.Start >= last.End-1: // an append often fills up the last block
		return tail{want.File, last.End, last.Run().End, true}, nil
	case want.Span.Len() < longWrite:
		return tail{}, nil
	}
	last, err = p.module.PieceUpTo(want.File, want.Span.Start-1)
	return tail{want.File, last.End, last.Run().End, false}, err
}

// behind returns the space directly behind a tail, if it is worth having.
func (p *policy) behind(t tail, blocks file.Block) (space.Run, error) {
	if t.addr == 0 {
		return space.Run{}, nil
	}
	run, err := p.space.At(t.addr, blocks)
	if err != nil || run.Len() < min(blocks, longWrite) {
		return space.Run{}, err
	}
	if run.Contains(p.module.Cursor()) {
		p.module.SetCursor(run.End)
	}
	return run, nil
}

// atCursor returns space at the cursor, and moves that past it and some room.
func (p *policy) atCursor(blocks, room file.Block) (space.Run, error) {
	run, err := p.space.Fit(p.module.Cursor(), min(blocks+room, p.space.SegmentLen()), blocks+room)
	if err == nil {
		p.module.SetCursor(run.End)
	}
	return run.First(blocks), err
}

// Pages implements [core.Policy]. It fills the holes in a slab before it takes
// another, so the pages that last end up close together.
func (p *policy) Pages(which core.Copy, blocks file.Block) (space.Run, error) {
	const pair = 2
	if run, err := p.space.Next(p.slabs[which], pair, blocks); err != nil || !run.Empty() {
		return run, err
	}
	run, err := p.space.Fit(p.home(which).Start, slabLen/8, slabLen)
	if err != nil {
		return run, err
	}
	slab := space.RunAt(run.Start, slabLen)
	if other := p.slabs[1-which]; other.Start > slab.Start {
		slab.End = min(slab.End, other.Start)
	}
	p.slabs[which] = slab
	p.fence()
	return run.First(blocks), nil
}
