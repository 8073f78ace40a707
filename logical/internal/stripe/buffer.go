package stripe

import "loris/logical/internal/chunk"

// Buffer is a stripe buffer: it holds some rows of a chunk's shards.
type Buffer struct {
	*chunk.Placement
	// Bad are the rows that their devices did not return, and Blamed are the devices
	// that had errors counted for those.
	Bad    []chunk.Piece
	Blamed chunk.Devices

	shape         chunk.Shape
	first, height int      // the rows that it has room for
	rows          [][]byte // by shard, then by row
	arena         *Arena   // for its own memory; nil for the heap
	shards        []shardState
	output        output
	distrusted    []chunk.Piece
	refuted       chunk.Bits // rows whose reconstruction turned out to be wrong
}

type shardState struct{ wanted, good chunk.Bits }

// New returns a buffer with room for the rows that some blocks lie in.
func New(pl *chunk.Placement, blocks chunk.Bits, arena *Arena) *Buffer {
	b := &Buffer{Placement: pl, arena: arena, shape: pl.Shape(), shards: make([]shardState, pl.Coding.Shards())}
	if rows := b.shape.Rows(chunk.AnyShard, blocks); !rows.Empty() {
		b.first, b.height = rows.First(), rows.End()-rows.First()
	}
	b.rows = make([][]byte, len(b.shards)*b.height)
	return b
}

// Shape returns the shape of the chunk.
func (b *Buffer) Shape() chunk.Shape { return b.shape }

// Rows returns the memory of a shard's rows from lo up to hi.
func (b *Buffer) Rows(shard chunk.Shard, lo, hi int) [][]byte {
	return b.rows[int(shard)*b.height+lo-b.first:][: hi-lo : hi-lo]
}

func (b *Buffer) row(shard chunk.Shard, row int) *[]byte { return &b.Rows(shard, row, row+1)[0] }

// Block returns the memory of a block.
func (b *Buffer) Block(i int) []byte { return *b.row(b.shape.Locate(i)) }

// Wanted returns the rows of a shard that have been asked for or given.
func (b *Buffer) Wanted(shard chunk.Shard) chunk.Bits { return b.shards[shard].wanted }

// Good returns the rows of a shard whose contents the buffer has.
func (b *Buffer) Good(shard chunk.Shard) chunk.Bits { return b.shards[shard].good }

// Missing returns the rows of a shard that are wanted, and not good.
func (b *Buffer) Missing(shard chunk.Shard) chunk.Bits { return b.Wanted(shard).Minus(b.Good(shard)) }

// MarkGood says that rows of a shard have been filled.
func (b *Buffer) MarkGood(shard chunk.Shard, rows chunk.Bits) {
	b.shards[shard].good = b.shards[shard].good.Or(rows)
}

// WantBlock asks for a block to be read into buf.
func (b *Buffer) WantBlock(i int, buf []byte) {
	shard, row := b.shape.Locate(i)
	*b.row(shard, row) = buf
	b.shards[shard].wanted.Add(row)
}

// PutRow gives the contents of a row of a shard.
func (b *Buffer) PutRow(shard chunk.Shard, row int, buf []byte) {
	*b.row(shard, row) = buf
	b.shards[shard].wanted.Add(row)
	b.shards[shard].good.Add(row)
}

// PutBlock gives a block's contents.
func (b *Buffer) PutBlock(i int, buf []byte) {
	shard, row := b.shape.Locate(i)
	b.PutRow(shard, row, buf)
}

// WantRows asks for rows of a shard, in the buffer's own memory.
func (b *Buffer) WantRows(shard chunk.Shard, rows chunk.Bits) {
	state := &b.shards[shard]
	rows = rows.Minus(state.wanted)
	state.wanted = state.wanted.Or(rows)
	for row := range rows.All() {
		*b.row(shard, row) = b.arena.Block()
	}
}

// WantBlocks asks for blocks, in the buffer's own memory.
func (b *Buffer) WantBlocks(blocks chunk.Bits) {
	for shard := range b.Coding.DataShards() {
		b.WantRows(shard, b.shape.Rows(shard, blocks))
	}
}

// WantParity asks for the parity of some rows, as far as they hold data.
func (b *Buffer) WantParity(rows chunk.Bits) {
	for shard := b.Coding.DataShards(); shard < b.Coding.Shards(); shard++ {
		b.WantRows(shard, rows.And(b.shape.Rows(shard, b.Data)))
	}
}

// WantedBlocks returns the blocks that have been asked for or given.
func (b *Buffer) WantedBlocks() chunk.Bits { return b.blocks(b.Wanted) }

// GoodBlocks returns the blocks whose contents the buffer has.
func (b *Buffer) GoodBlocks() chunk.Bits { return b.blocks(b.Good) }

func (b *Buffer) blocks(rows func(chunk.Shard) chunk.Bits) (blocks chunk.Bits) {
	for shard := range b.Coding.DataShards() {
		blocks = blocks.Or(b.shape.Blocks(shard, rows(shard)))
	}
	return blocks
}

// BadBlocks returns the blocks in rows that a device was asked for in vain, or whose
// reconstruction was wrong, as opposed to those whose devices are away.
func (b *Buffer) BadBlocks() chunk.Bits {
	blocks := b.shape.Blocks(chunk.AnyShard, b.refuted)
	for _, bad := range b.Bad {
		blocks = blocks.Or(b.shape.Blocks(bad.Shard, bad.Rows))
	}
	return blocks
}

// CopyFrom gives the buffer those of some blocks that another one has.
func (b *Buffer) CopyFrom(other *Buffer, blocks chunk.Bits) {
	for i := range blocks.And(other.GoodBlocks()).All() {
		b.PutBlock(i, other.Block(i))
	}
}

// Distrust keeps some rows from being read, and their checksums from counting.
func (b *Buffer) Distrust(pieces []chunk.Piece) { b.distrusted = pieces }

// Retry takes rows off the list of bad ones, so that their device is asked again.
func (b *Buffer) Retry(piece chunk.Piece) {
	bad := chunk.Placement{Pieces: b.Bad}
	bad.Drop(piece.Shard, piece.Device.Set(), piece.Rows)
	b.Bad = bad.Pieces
}

// Untried returns the rows of a piece that its device has not failed to return.
func (b *Buffer) Untried(piece chunk.Piece) chunk.Bits {
	for _, list := range [...][]chunk.Piece{b.Bad, b.distrusted} {
		for _, bad := range list {
			if bad.Device == piece.Device && bad.Shard == piece.Shard {
				piece.Rows = piece.Rows.Minus(bad.Rows)
			}
		}
	}
	return piece.Rows
}

// Gaps returns the rows in which something is missing that none of some devices can return.
func (b *Buffer) Gaps(readable chunk.Devices) (rows chunk.Bits) {
	for shard := range b.Coding.Shards() {
		need := b.Missing(shard)
		for _, piece := range b.Pieces {
			if piece.Shard == shard && readable.Has(piece.Device) {
				need = need.Minus(b.Untried(piece))
			}
		}
		rows = rows.Or(need)
	}
	return rows
}
