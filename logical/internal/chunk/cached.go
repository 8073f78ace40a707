package chunk

import "loris/file"

// Cached is an extra copy of some of a placement's contents on a fast device. It is neither
// compressed nor coded, so it stays good when the pieces move. The zero Cached is none.
type Cached struct {
	Device Device
	Blocks Bits
}

// Exists reports whether there is a copy.
func (c Cached) Exists() bool { return !c.Blocks.Empty() }

// Without returns the copy without some blocks.
func (c Cached) Without(blocks Bits) Cached {
	c.Blocks = c.Blocks.Minus(blocks)
	if c.Blocks.Empty() {
		return Cached{}
	}
	return c
}

// CachedOn returns the device that has a cached copy, if any.
func (p *Placement) CachedOn() Devices {
	if !p.Cached.Exists() {
		return 0
	}
	return p.Cached.Device.Set()
}

// cachedStream is added to a stream's number to give that of its cached copies.
const cachedStream = file.MaxNumber + 1

// CachedCopy returns a placement that stands for the cached copy, as a plain chunk on one
// device. The index has no placement with its ID.
func (p *Placement) CachedCopy() *Placement {
	id := p.ID
	id.Stream |= cachedStream
	return &Placement{
		ID: id, Coding: Coding{RAID: file.RAID{Level: file.None, Data: 1}},
		Data: p.Cached.Blocks, Pieces: []Piece{{Device: p.Cached.Device, Rows: p.Cached.Blocks}},
	}
}

// Original returns the placement that a chunk of a physical file holds a piece or a cached
// copy of, and which of the two.
func (r Region) Original() (id ID, cached bool) {
	id, _ = Owner(r.File, r.Chunk)
	cached = id.Stream&cachedStream != 0
	id.Stream &^= cachedStream
	return id, cached
}

func (p *Placement) cachedIn(physical file.ID, d Device) Bits {
	if !p.Cached.Exists() || p.Cached.Device != d || p.CachedCopy().File(0) != physical {
		return Bits{}
	}
	return p.Cached.Blocks
}

// Direct returns the contents that some devices can return without parity.
func (p *Placement) Direct(among Devices) (blocks Bits) {
	if p.Devices()&among == 0 {
		return blocks
	}
	shape := p.Shape()
	for shard := range p.Coding.DataShards() {
		blocks = blocks.Or(shape.Blocks(shard, p.Held(shard, among)))
	}
	return p.Contents().Minus(p.Data.Minus(blocks)).Minus(p.Compressed.And(p.Data.And(p.Compressed).Minus(blocks).Frames()))
}
