package stripe

import (
	"bytes"

	"loris/logical/internal/chunk"
)

// Copy is rows of a piece as their device returned them, with valid checksums.
type Copy struct {
	chunk.Piece
	// Blocks has row r at r - First.
	First  int
	Blocks [][]byte
}

func (c *Copy) row(row int) []byte { return c.Blocks[row-c.First] }

// Agree fills an empty buffer from copies, and reports whether the copies of each row
// are the same, and the parity fits the data.
func (c *Codec) Agree(b *Buffer, copies []Copy) (bool, error) {
	for _, found := range copies {
		if found.Shard < b.Coding.DataShards() {
			for row := range found.Rows.Minus(b.Good(found.Shard)).All() {
				b.PutRow(found.Shard, row, found.row(row))
			}
		}
	}
	b.WantParity(chunk.Full())
	if err := c.Reconstruct(b); err != nil {
		return false, err
	}
	for _, found := range copies {
		for row := range found.Rows.And(b.Good(found.Shard)).All() {
			if !bytes.Equal(*b.row(found.Shard, row), found.row(row)) {
				return false, nil
			}
		}
	}
	return true, nil
}
