package extent

import (
	"loris/file"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
)

const (
	// seekBlocks is how many blocks a disk reads in the time of a seek.
	seekBlocks = 320
	// A part of a file is rewritten if its gaps add one part in tolerance to the
	// time that it takes to read.
	tolerance = 5
)

// Tidy implements [core.Policy]. Free space comes first, since files need it.
func (p *policy) Tidy(idle bool) (more bool, err error) {
	if !idle || !p.module.Seeks() {
		return false, nil
	}
	if more, err := p.consolidate(); more || err != nil {
		return more, err
	}
	return p.defragment()
}

// defragment deals with one mark. Only writes make marks, so the work ends.
func (p *policy) defragment() (more bool, err error) {
	mark, err := p.module.FirstMark()
	if err != nil || mark.Span.Empty() {
		return false, err
	}
	pieces, err := p.module.Pieces(mark.File, mark.Span)
	if err != nil {
		return false, err
	}
	if scattered(pieces) {
		moved, err := p.gather(pieces)
		// What is waiting may make the room, so the mark stays until then.
		if err != nil || !moved && p.space.Waiting() >= core.Blocks(pieces) {
			return false, err
		}
	}
	return true, p.module.Unmark(mark)
}

// scattered reports whether pieces are slow to read in order.
func scattered(pieces []core.Piece) bool {
	var wasted file.Block
	for i := 1; i < len(pieces); i++ {
		if gap := file.Block(pieces[i].Run().Start - pieces[i-1].Run().End); gap < 0 {
			wasted += seekBlocks
		} else {
			wasted += min(gap, seekBlocks)
		}
	}
	return wasted*tolerance > core.Blocks(pieces)
}

// gather moves pieces into one run, if there is one.
func (p *policy) gather(pieces []core.Piece) (moved bool, err error) {
	if !p.module.CanMove(pieces) {
		return false, nil
	}
	blocks := core.Blocks(pieces)
	run, err := p.space.Find(p.module.Cursor(), blocks, blocks)
	if err != nil || run.Empty() {
		return false, err
	}
	p.module.SetCursor(run.End)
	p.module.Earn(blocks) // for the holes that this leaves
	return true, p.module.Move(pieces, func(n file.Block) (space.Run, error) { return run.First(n), nil })
}
