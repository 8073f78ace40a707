package stripe

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"loris/file"
	"loris/logical/internal/chunk"
)

// coded returns a buffer with random data, holes and parity.
func coded(t *testing.T, c *Codec, r *rand.Rand, raid file.RAID) *Buffer {
	pl := &chunk.Placement{Coding: chunk.NewCoding(raid, file.Block(1+r.IntN(40)))}
	for range 3 {
		lo := r.IntN(chunk.Blocks)
		pl.Data = pl.Data.Or(chunk.Run(lo, lo+1+r.IntN(60)))
	}
	b := New(pl, pl.Data, nil)
	for i := range pl.Data.All() {
		block := make([]byte, file.BlockSize)
		for j := range 16 {
			block[j*200] = byte(r.Uint32())
		}
		b.PutBlock(i, block)
	}
	b.WantParity(chunk.Full())
	if err := c.Reconstruct(b); err != nil {
		t.Fatal(err)
	}
	return b
}

func TestParityCoversAsManyShardsAsItHas(t *testing.T) {
	var c Codec
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		raid := file.RAID{Level: file.Parity, Data: uint8(1 + r.IntN(6)), Spare: uint8(1 + r.IntN(3))}
		whole := coded(t, &c, r, raid)
		for _, lost := range []int{int(raid.Spare), raid.Width()} {
			b := New(whole.Placement, whole.Data, c.NewArena())
			for _, shard := range r.Perm(raid.Width())[lost:] {
				for row := range whole.Good(chunk.Shard(shard)).All() {
					b.PutRow(chunk.Shard(shard), row, *whole.row(chunk.Shard(shard), row))
				}
			}
			b.WantBlocks(whole.Data)
			if err := c.Reconstruct(b); err != nil || (b.GoodBlocks() == whole.Data) != (lost < raid.Width()) {
				t.Fatalf("seed %d: %v without %d shards gave %d of %d blocks: %v", seed, raid, lost, b.GoodBlocks().Count(), whole.Data.Count(), err)
			}
			for i := range b.GoodBlocks().All() {
				if !bytes.Equal(b.Block(i), whole.Block(i)) {
					t.Fatalf("seed %d: block %d is wrong", seed, i)
				}
			}
		}
	}
}

func TestCompressedFramesComeBack(t *testing.T) {
	var c Codec
	var table Table
	contents := chunk.Run(5, 70)
	for i := range contents.All() {
		table[i] = bytes.Repeat([]byte{byte(i)}, file.BlockSize)
	}
	pl := &chunk.Placement{Coding: chunk.Coding{RAID: file.RAID{Level: file.None, Data: 1}}, Compressing: true}
	pl.Data, pl.Compressed = c.Compress(&table, contents)
	got := file.Split(make([]byte, 20*file.BlockSize))
	b := ForContents(pl, chunk.Run(10, 30), got, -10, nil)
	for i := range b.WantedBlocks().All() {
		copy(b.Block(i), table[i])
	}
	if err := c.Deliver(b); err != nil || pl.Data.Count() != 5 {
		t.Fatalf("5 frames take %d blocks: %v", pl.Data.Count(), err)
	}
	for i, block := range got {
		if !bytes.Equal(block, bytes.Repeat([]byte{byte(10 + i)}, file.BlockSize)) {
			t.Errorf("block %d is wrong", 10+i)
		}
	}
}
