package logical

import (
	"sync"

	"github.com/klauspost/reedsolomon"

	"loris/file"
	"loris/logical/internal/cell"
)

// anyShard stands for every shard in [cell.Shape.Rows].
const anyShard cell.Shard = 255

// sheet holds some rows of a cell's shards in memory.
type sheet struct {
	*cell.Placement
	shape         cell.Shape
	first, height int      // the rows that it has room for
	bufs          [][]byte // by shard, then by row
	scratch       *scratch // for its own buffers; nil for the heap
	shards        []shardState
	bad           []cell.Piece // rows that their devices did not return
	blamed        cell.Devices // that had errors counted for those

	// Each packed block i of unpacking is read into into[i+offset].
	unpacking cell.Bits
	into      [][]byte
	offset    int
}

type shardState struct{ wanted, good cell.Bits }

// newSheet returns a sheet with room for the rows that some blocks lie in.
func newSheet(pl *cell.Placement, blocks cell.Bits, buffers *scratch) *sheet {
	s := &sheet{Placement: pl, scratch: buffers, shape: pl.Shape(), shards: make([]shardState, pl.Coding.Shards())}
	if rows := s.shape.Rows(anyShard, blocks); !rows.Empty() {
		s.first, s.height = rows.First(), rows.End()-rows.First()
	}
	s.bufs = make([][]byte, len(s.shards)*s.height)
	return s
}

// rows returns the buffers of a shard's rows from lo up to hi.
func (s *sheet) rows(shard cell.Shard, lo, hi int) [][]byte {
	return s.bufs[int(shard)*s.height+lo-s.first:][: hi-lo : hi-lo]
}

// block returns the buffer of a block.
func (s *sheet) block(i int) []byte {
	shard, row := s.shape.Locate(i)
	return s.rows(shard, row, row+1)[0]
}

// wantBlock asks for a block to be read into buf.
func (s *sheet) wantBlock(i int, buf []byte) {
	shard, row := s.shape.Locate(i)
	s.rows(shard, row, row+1)[0] = buf
	s.shards[shard].wanted.Add(row)
}

// putBlock gives a block's contents.
func (s *sheet) putBlock(i int, buf []byte) {
	s.wantBlock(i, buf)
	shard, row := s.shape.Locate(i)
	s.shards[shard].good.Add(row)
}

// wantRows asks for rows of a shard, in buffers of the sheet's own.
func (s *sheet) wantRows(shard cell.Shard, rows cell.Bits) {
	state := &s.shards[shard]
	if rows = rows.Minus(state.wanted); rows.Empty() {
		return
	}
	state.wanted = state.wanted.Or(rows)
	for row := range rows.All() {
		s.rows(shard, row, row+1)[0] = s.scratch.block()
	}
}

// wantBlocks asks for blocks, in buffers of the sheet's own.
func (s *sheet) wantBlocks(blocks cell.Bits) {
	for shard := range s.Coding.DataShards() {
		s.wantRows(shard, s.shape.Rows(shard, blocks))
	}
}

// goodBlocks returns the blocks whose contents the sheet has.
func (s *sheet) goodBlocks() (blocks cell.Bits) {
	for shard := range s.Coding.DataShards() {
		blocks = blocks.Or(s.shape.Blocks(shard, s.shards[shard].good))
	}
	return blocks
}

// copyFrom gives the sheet those of some blocks that another one has.
func (s *sheet) copyFrom(other *sheet, blocks cell.Bits) {
	for i := range blocks.And(other.goodBlocks()).All() {
		s.putBlock(i, other.block(i))
	}
}

// coders keeps one Reed-Solomon coder for each width in use.
type coders struct {
	mu     sync.Mutex
	byRAID map[file.RAID]reedsolomon.Encoder
	zeros  [file.BlockSize]byte
}

func (c *coders) get(raid file.RAID) (coder reedsolomon.Encoder, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if coder = c.byRAID[raid]; coder != nil {
		return coder, nil
	}
	if coder, err = reedsolomon.New(int(raid.Data), int(raid.Spare), reedsolomon.WithMaxGoroutines(1), reedsolomon.WithFastOneParityMatrix()); err == nil {
		if c.byRAID == nil {
			c.byRAID = map[file.RAID]reedsolomon.Encoder{}
		}
		c.byRAID[raid] = coder
	}
	return coder, err
}

// rebuild works out the wanted rows that are not good from those that are, where
// enough of them are. That is how parity is made, too. Holes count as zeros.
func (s *sheet) rebuild(c *coders) error {
	var lacking cell.Bits
	for _, state := range s.shards {
		lacking = lacking.Or(state.wanted.Minus(state.good))
	}
	if !s.Coding.HasParity() || lacking.Empty() {
		return nil
	}
	coder, err := c.get(s.Coding.RAID)
	if err != nil {
		return err
	}
	present := make([]cell.Bits, len(s.shards))
	for shard := range s.Coding.Shards() {
		present[shard] = s.shape.Rows(shard, s.Data)
	}
	line := make([][]byte, len(s.shards))
	for row := range lacking.All() {
		if err := s.rebuildRow(coder, row, present, line, c.zeros[:]); err != nil {
			return err
		}
	}
	return nil
}

func (s *sheet) rebuildRow(coder reedsolomon.Encoder, row int, present []cell.Bits, line [][]byte, zeros []byte) (err error) {
	known, onlyParity := 0, true
	for i := range line {
		shard, buf := cell.Shard(i), s.rows(cell.Shard(i), row, row+1)[0]
		switch {
		case s.shards[i].good.Has(row):
			line[i] = buf
		case !present[i].Has(row):
			line[i] = zeros
		default:
			line[i] = buf[:0] // the coder fills it where it has the room
		}
		if len(line[i]) > 0 {
			known++
		}
		onlyParity = onlyParity && cap(line[i]) > 0 && len(line[i]) > 0 == (shard < s.Coding.DataShards())
	}
	switch {
	case known < int(s.Coding.DataShards()):
		return nil
	case onlyParity:
		for i := range line {
			line[i] = line[i][:file.BlockSize]
		}
		err = coder.Encode(line)
	default:
		err = coder.Reconstruct(line)
	}
	for i := range s.shards {
		if state := &s.shards[i]; err == nil && state.wanted.Has(row) && !state.good.Has(row) {
			if buf := s.rows(cell.Shard(i), row, row+1)[0]; &buf[0] != &line[i][0] {
				copy(buf, line[i])
			}
			state.good.Add(row)
		}
	}
	return err
}
