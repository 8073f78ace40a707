package chunk

import (
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
)

// Fork tells apart the placements of one chunk of one stream.
type Fork uint32

// MaxFork leaves the highest physical volume to the pool's index.
const MaxFork Fork = 1<<26 - 2

// ID names a placement for as long as it exists, wherever its pieces go.
type ID struct {
	Stream file.Number // of the file that the chunk was first written to
	Chunk  Index
	Fork   Fork
}

// Compare orders IDs as the index does.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Stream, other.Stream), cmp.Compare(id.Chunk, other.Chunk), cmp.Compare(id.Fork, other.Fork))
}

func (id ID) String() string { return fmt.Sprintf("%d/%d.%d", id.Stream, id.Chunk, id.Fork) }

// Piece is rows of a shard that a device holds and that are up to date.
type Piece struct {
	Device Device
	Shard  Shard
	Rows   Bits
}

// Placement says where a chunk's data lies.
type Placement struct {
	ID     ID
	Coding Coding
	// Side changes with the rows' meaning, so that old and new pieces never meet.
	Side        bool
	Compressing bool // its frames are compressed wherever that saves a block
	Data        Bits // blocks that are stored
	Compressed  Bits // blocks that lie in compressed frames
	Lost        Bits // data that could not be read when last tried
	Pieces      []Piece
	// Landed says that it holds small writes as copies, until they are folded into their chunk.
	Landed bool
	Cached Cached
}

// File returns the physical file that holds a shard. Row r lies at the chunk's
// r-th block. The volume is fork<<6 | shard<<1 | side.
func (p *Placement) File(shard Shard) file.ID {
	volume := file.VolumeID(p.ID.Fork)<<6 | file.VolumeID(shard)<<1
	if p.Side {
		volume |= 1
	}
	return file.ID{Volume: volume, Number: p.ID.Stream}
}

// Owner returns the placement and shard that a chunk of a physical file is for.
func Owner(physical file.ID, at Index) (ID, Shard) {
	return ID{physical.Number, at, Fork(physical.Volume >> 6)}, Shard(physical.Volume >> 1 & 31)
}

// Shape returns the shape of the chunk under its coding.
func (p *Placement) Shape() Shape { return p.Coding.Shape(p.ID.Chunk) }

// Clone returns a copy that can be changed.
func (p *Placement) Clone() *Placement {
	c := *p
	c.Pieces = slices.Clone(p.Pieces)
	return &c
}

// Devices returns the devices that hold a piece.
func (p *Placement) Devices() (set Devices) {
	for _, piece := range p.Pieces {
		set |= piece.Device.Set()
	}
	return set
}

// Held returns the rows of a shard that some of the given devices hold.
func (p *Placement) Held(shard Shard, among Devices) (rows Bits) {
	for _, piece := range p.Pieces {
		if piece.Shard == shard && among.Has(piece.Device) {
			rows = rows.Or(piece.Rows)
		}
	}
	return rows
}

// HeldIn returns the rows that a device holds in a physical file.
func (p *Placement) HeldIn(physical file.ID, d Device) Bits {
	if physical.Number&cachedStream != 0 {
		return p.cachedIn(physical, d)
	}
	if _, shard := Owner(physical, p.ID.Chunk); p.File(shard) == physical {
		return p.Held(shard, d.Set())
	}
	return Bits{}
}

// Add says that a device holds more rows.
func (p *Placement) Add(more Piece) {
	for i, piece := range p.Pieces {
		if piece.Device == more.Device && piece.Shard == more.Shard {
			p.Pieces[i].Rows = piece.Rows.Or(more.Rows)
			return
		}
	}
	if !more.Rows.Empty() {
		p.Pieces = append(p.Pieces, more)
	}
}

// Drop says that some devices no longer hold rows of a shard.
func (p *Placement) Drop(shard Shard, among Devices, rows Bits) {
	for i, piece := range p.Pieces {
		if piece.Shard == shard && among.Has(piece.Device) {
			p.Pieces[i].Rows = piece.Rows.Minus(rows)
		}
	}
	p.Pieces = slices.DeleteFunc(p.Pieces, func(piece Piece) bool { return piece.Rows.Empty() })
}

// Unreadable returns the data that the given devices can neither return nor
// rebuild.
func (p *Placement) Unreadable(among Devices) (blocks Bits) {
	shape := p.Shape()
	var gaps [Blocks]uint8 // shards that each row lacks
	for shard := range p.Coding.Shards() {
		missing := shape.Rows(shard, p.Data).Minus(p.Held(shard, among))
		for row := range missing.All() {
			gaps[row]++
		}
		if shard < p.Coding.DataShards() {
			blocks = blocks.Or(shape.Blocks(shard, missing))
		}
	}
	if !p.Coding.HasParity() {
		return blocks
	}
	var beyond Bits
	for i := range blocks.All() {
		if _, row := shape.Locate(i); gaps[row] > p.Coding.RAID.Spare {
			beyond.Add(i)
		}
	}
	return beyond
}

// Whole reports whether the chunk has all the redundancy that its coding
// promises: every row in all its copies, and no device twice in a row.
func (p *Placement) Whole() bool {
	shape, copies := p.Shape(), p.Coding.Copies()
	for shard := range p.Coding.Shards() {
		var atLeast [file.MaxWidth]Bits // rows with more than i copies
		for _, piece := range p.Pieces {
			if piece.Shard == shard {
				for i := copies - 1; i > 0; i-- {
					atLeast[i] = atLeast[i].Or(atLeast[i-1].And(piece.Rows))
				}
				atLeast[0] = atLeast[0].Or(piece.Rows)
			}
		}
		if atLeast[copies-1] != shape.Rows(shard, p.Data) {
			return false
		}
	}
	for i, a := range p.Pieces {
		for _, b := range p.Pieces[:i] {
			if a.Device == b.Device && p.Coding.HasParity() && !a.Rows.And(b.Rows).Empty() {
				return false
			}
		}
	}
	return p.Lost.Empty()
}

// extraPieces is how many pieces beyond its width a placement may have. It keeps
// placements far smaller than the largest value that can be stored.
const extraPieces = 8

// Fragmented reports whether the chunk is in many parts, or has two on one device.
func (p *Placement) Fragmented() bool {
	return len(p.Pieces) > min(p.Coding.RAID.Width()+extraPieces, p.Devices().Count())
}

// Sound reports whether the chunk needs no rebuilding.
func (p *Placement) Sound() bool { return p.Whole() && !p.Fragmented() }

const (
	compressingFlag uint8 = 1 << iota
	landedFlag
	cachedFlag
)

func (p *Placement) flags() (flags uint8) {
	if p.Compressing {
		flags |= compressingFlag
	}
	if p.Landed {
		flags |= landedFlag
	}
	if p.Cached.Exists() {
		flags |= cachedFlag
	}
	return flags
}

// Encode returns the stored form, in which numbers are varints:
//
//	raid | unit | side u8 | flags u8 | data | compressed | lost | [device u8 | cached] | pieces × (device u8 | shard u8 | rows)
func (p *Placement) Encode() []byte {
	w := make(wire.Writer, 0, 64)
	EncodeRAID(&w, p.Coding.RAID)
	w.Block(p.Coding.Unit)
	w.Bool(p.Side)
	w.U8(p.flags())
	p.Data.Encode(&w)
	p.Compressed.Encode(&w)
	p.Lost.Encode(&w)
	if p.Cached.Exists() {
		w.U8(uint8(p.Cached.Device))
		p.Cached.Blocks.Encode(&w)
	}
	for _, piece := range p.Pieces {
		w.Raw([]byte{byte(piece.Device), byte(piece.Shard)})
		piece.Rows.Encode(&w)
	}
	return w
}

// Decode reads what Encode returns.
func Decode(id ID, value []byte) (*Placement, error) {
	r := wire.Read(value)
	p := &Placement{ID: id, Coding: Coding{DecodeRAID(&r), r.Block()}, Side: r.Bool()}
	flags := r.U8()
	p.Compressing, p.Landed = flags&compressingFlag != 0, flags&landedFlag != 0
	p.Data, p.Compressed, p.Lost = DecodeBits(&r), DecodeBits(&r), DecodeBits(&r)
	if flags&cachedFlag != 0 {
		p.Cached = Cached{Device(r.Uint(MaxDevices - 1)), DecodeBits(&r)}
	}
	r.Require(flags == p.flags())
	sound := p.Coding == NewCoding(p.Coding.RAID, max(p.Coding.Unit, 1))
	r.Require(sound && (p.Compressing || p.Compressed.Empty()) && p.compressedSoundly() && !p.Data.Empty() && p.Lost.Minus(p.Data).Empty())
	if r.Len() > 0 {
		shape := p.Shape()
		for p.Pieces = make([]Piece, 0, p.Coding.RAID.Width()); r.Len() > 0; {
			piece := Piece{Device(r.Uint(MaxDevices - 1)), Shard(r.Uint(uint64(p.Coding.Shards() - 1))), DecodeBits(&r)}
			r.Require(!piece.Rows.Empty() && piece.Rows.Minus(shape.Rows(piece.Shard, p.Data)).Empty() &&
				p.Held(piece.Shard, piece.Device.Set()).Empty())
			p.Pieces = append(p.Pieces, piece)
		}
	}
	if err := r.Done("a placement"); err != nil {
		return nil, err
	}
	return p, nil
}
