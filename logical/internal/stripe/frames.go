package stripe

import (
	"sync"

	"loris/logical/internal/chunk"
)

// Table holds the blocks of a chunk.
type Table [chunk.Blocks][]byte

func (t *Table) list(blocks chunk.Bits) [][]byte {
	list := make([][]byte, 0, blocks.Count())
	for i := range blocks.All() {
		list = append(list, t[i])
	}
	return list
}

// Allocate gives some blocks memory.
func (t *Table) Allocate(blocks chunk.Bits, arena *Arena) {
	for i := range blocks.All() {
		t[i] = arena.Block()
	}
}

// Compress compresses the frames of some blocks, where that saves any. It returns the
// blocks that are to be stored, which it has replaced, and those that are compressed.
func (c *Codec) Compress(t *Table, blocks chunk.Bits) (stored, compressed chunk.Bits) {
	var results [chunk.Blocks / chunk.FrameBlocks][][]byte
	var wg sync.WaitGroup
	for i := range results {
		members := blocks.And(chunk.Frame(i * chunk.FrameBlocks))
		work := func() { results[i] = c.compressor.compress(t.list(members)) }
		if members == blocks {
			work()
		} else if !members.Empty() {
			wg.Go(work)
		}
	}
	wg.Wait()
	stored = blocks
	for i, result := range results {
		if result == nil {
			continue
		}
		members := blocks.And(chunk.Frame(i * chunk.FrameBlocks))
		stored, compressed = stored.Minus(members), compressed.Or(members)
		for at := range members.All() {
			if len(result) > 0 {
				stored.Add(at)
				t[at], result = result[0], result[1:]
			}
		}
	}
	return stored, compressed
}

// Decompress fills blocks[i+offset] with each of some compressed blocks i, from a
// buffer that has their frames.
func (c *Codec) Decompress(b *Buffer, compressed chunk.Bits, blocks [][]byte, offset int) error {
	for !compressed.Empty() {
		frame := chunk.Frame(compressed.First())
		var from, to [chunk.FrameBlocks][]byte
		stored, members := from[:0], to[:0]
		for i := range b.Compressed.And(frame).All() {
			if b.Data.Has(i) {
				stored = append(stored, b.Block(i))
			}
			var into []byte
			if compressed.Has(i) {
				into = blocks[i+offset]
			}
			members = append(members, into)
		}
		if err := c.compressor.decompress(stored, members); err != nil {
			return err
		}
		compressed = compressed.Minus(frame)
	}
	return nil
}

// output says that each compressed block i is to end up in blocks[i+offset].
type output struct {
	compressed chunk.Bits
	blocks     [][]byte
	offset     int
}

// ForContents returns a buffer that reads each block i of some of a placement's
// contents into blocks[i+offset]. Once it is filled, [Codec.Deliver] completes that.
func ForContents(pl *chunk.Placement, contents chunk.Bits, blocks [][]byte, offset int, arena *Arena) *Buffer {
	stored := pl.Stored(contents)
	b := New(pl, stored, arena)
	for i := range contents.Minus(pl.Compressed).All() {
		b.WantBlock(i, blocks[i+offset])
	}
	if compressed := contents.And(pl.Compressed); !compressed.Empty() {
		b.output = output{compressed, blocks, offset}
		b.WantBlocks(stored)
	}
	return b
}

// Deliver decompresses what a buffer from [ForContents] was asked for.
func (c *Codec) Deliver(b *Buffer) error {
	return c.Decompress(b, b.output.compressed, b.output.blocks, b.output.offset)
}
