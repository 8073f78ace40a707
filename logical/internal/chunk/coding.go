package chunk

import (
	"loris/file"
	"loris/internal/lib/wire"
)

// Shard numbers the parts of a coded chunk: data shards first, then parity.
type Shard uint8

// AnyShard stands for every shard in [Shape.Rows] and [Shape.Blocks].
const AnyShard Shard = 255

// Coding is how a chunk is divided and protected.
type Coding struct {
	RAID file.RAID  // with its width stated
	Unit file.Block // that go to one shard before the next; zero with one data shard
}

// NewCoding returns the coding for a RAID level of stated width.
func NewCoding(raid file.RAID, unit file.Block) Coding {
	switch {
	case raid.Data == 1:
		unit = 0
	case raid.Level == file.Parity: // a parity row never leaves its chunk
		unit = min(unit, file.Block(divideUp(Blocks, int(raid.Data))))
	}
	return Coding{raid, unit}
}

func divideUp(a, b int) int { return (a + b - 1) / b }

// Copies returns how many devices should hold each row of each shard.
func (c Coding) Copies() int {
	if c.RAID.Level == file.Mirror {
		return c.RAID.Width()
	}
	return 1
}

// Shards returns the number of shards.
func (c Coding) Shards() Shard { return Shard(c.RAID.Width() / c.Copies()) }

// DataShards returns the number of shards that hold the file's own bytes.
func (c Coding) DataShards() Shard { return Shard(c.RAID.Data) }

// HasParity reports whether there are shards beyond the data's.
func (c Coding) HasParity() bool { return c.RAID.Level == file.Parity }

// SameRows reports whether pieces under one coding serve under another: mirrors
// of any width, and files without one, all hold plain copies.
func (c Coding) SameRows(other Coding) bool {
	return c == other || c.Shards() == 1 && other.Shards() == 1
}

// EncodeRAID appends a RAID level of stated width: level u8 | data u8 | spare u8.
func EncodeRAID(w *wire.Writer, r file.RAID) { w.Raw([]byte{byte(r.Level), r.Data, r.Spare}) }

// DecodeRAID takes what EncodeRAID appends.
func DecodeRAID(r *wire.Reader) file.RAID {
	raid := file.RAID{Level: file.Level(r.U8()), Data: r.U8(), Spare: r.U8()}
	ok := raid.Valid() && raid.Data > 0
	r.Require(ok)
	if !ok {
		return file.RAID{Level: file.None, Data: 1}
	}
	return raid
}

// Shape maps the blocks of one chunk to rows of shards. Within a shard, rows
// keep the order of the blocks and leave no gaps.
type Shape struct {
	data  Shard
	table *[Blocks]position // nil with one data shard, where a block is its own row
}

type position struct {
	shard Shard
	row   uint8
}

// Shape returns the shape of a chunk.
func (c Coding) Shape(at Index) Shape {
	s := Shape{data: c.DataShards()}
	if s.data == 1 {
		return s
	}
	s.table = new([Blocks]position)
	var rows [file.MaxWidth]uint8
	for i := range Blocks {
		shard := c.shardOf(at, i)
		s.table[i] = position{shard, rows[shard]}
		rows[shard]++
	}
	return s
}

func (c Coding) shardOf(at Index, i int) Shard {
	data := int(c.RAID.Data)
	if !c.HasParity() {
		return Shard(at.Block(i) / c.Unit % file.Block(data))
	}
	// Each chunk starts afresh, and what is left at its end is divided evenly.
	unit := int(c.Unit)
	if rest := Blocks % (unit * data); i >= Blocks-rest {
		return Shard((i - (Blocks - rest)) / divideUp(rest, data))
	}
	return Shard(i / unit % data)
}

// Locate returns where the chunk's i-th block lies.
func (s Shape) Locate(i int) (shard Shard, row int) {
	if s.table == nil {
		return 0, i
	}
	return s.table[i].shard, int(s.table[i].row)
}

// Rows returns the rows of a shard that hold or protect some blocks.
func (s Shape) Rows(shard Shard, blocks Bits) (rows Bits) {
	if s.table == nil {
		return blocks
	}
	for i := range blocks.All() {
		if at := s.table[i]; at.shard == shard || shard >= s.data {
			rows.Add(int(at.row))
		}
	}
	return rows
}

// Blocks returns the blocks that some rows of a shard hold or protect.
func (s Shape) Blocks(shard Shard, rows Bits) (blocks Bits) {
	if s.table == nil {
		return rows
	}
	for i, at := range s.table {
		if (at.shard == shard || shard >= s.data) && rows.Has(int(at.row)) {
			blocks.Add(i)
		}
	}
	return blocks
}
