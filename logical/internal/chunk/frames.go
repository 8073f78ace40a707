package chunk

import "loris/file"

// FrameBlocks is the number of blocks in a frame, the unit of compression. The
// bytes of a compressed frame take the place of its first blocks.
const FrameBlocks = 16

// Frame returns the blocks of the frame that holds block i.
func Frame(i int) Bits { return Run(i/FrameBlocks*FrameBlocks, (i/FrameBlocks+1)*FrameBlocks) }

// Frames returns all blocks of the frames that hold a member.
func (b Bits) Frames() (frames Bits) {
	for !b.Empty() {
		frame := Frame(b.First())
		frames, b = frames.Or(frame), b.Minus(frame)
	}
	return frames
}

// Contents returns the blocks that can be read from the placement.
func (p *Placement) Contents() Bits { return p.Data.Or(p.Compressed) }

// Stored returns the blocks that must be read for some of the contents.
func (p *Placement) Stored(contents Bits) Bits {
	return p.Data.And(contents.Or(contents.And(p.Compressed).Frames()))
}

// Saved returns how many blocks fewer some of the contents take for being compressed.
func (p *Placement) Saved(contents Bits) file.Block {
	return max(0, contents.Count()-p.Stored(contents).Count())
}

// Takes returns the blocks that each piece holds for some of the contents.
func (p *Placement) Takes(contents Bits, each func(Device, file.Block)) {
	shape, stored := p.Shape(), p.Stored(contents)
	for _, piece := range p.Pieces {
		each(piece.Device, piece.Rows.And(shape.Rows(piece.Shard, stored)).Count())
	}
}

// Trimmed returns the placement without what can go, short of writing anything,
// if only some of the contents are needed. Parity keeps the whole of its rows.
func (p *Placement) Trimmed(needed Bits) *Placement {
	next, shape := p.Clone(), p.Shape()
	next.Data, next.Compressed = p.Stored(needed), p.Compressed.And(needed.And(p.Compressed).Frames())
	if parity := p.Coding.DataShards(); p.Coding.HasParity() {
		next.Data = p.Data.And(shape.Blocks(parity, shape.Rows(parity, next.Data)))
	}
	next.Lost, next.Cached = p.Lost.And(next.Data), p.Cached.Without(Full().Minus(needed))
	next.Fit()
	return next
}

// Fit drops the rows that hold or protect no data.
func (p *Placement) Fit() {
	shape := p.Shape()
	for shard := range p.Coding.Shards() {
		p.Drop(shard, AllDevices, Full().Minus(shape.Rows(shard, p.Data)))
	}
}

// compressedSoundly reports whether each compressed frame's bytes lie in fewer than all
// of its blocks.
func (p *Placement) compressedSoundly() bool {
	for rest := p.Compressed; !rest.Empty(); {
		frame := Frame(rest.First())
		stored, members := p.Data.And(frame), rest.And(frame)
		if stored.Empty() || stored == members || stored != members.And(Run(0, stored.End())) {
			return false
		}
		rest = rest.Minus(frame)
	}
	return true
}
