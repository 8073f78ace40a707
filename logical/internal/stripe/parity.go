package stripe

import (
	"sync"

	"github.com/klauspost/reedsolomon"

	"loris/file"
	"loris/logical/internal/chunk"
)

// Codec keeps what coding needs between calls. The zero Codec is ready.
type Codec struct {
	compressor compressor
	slabs      sync.Pool
	zeros      [file.BlockSize]byte

	mu     sync.Mutex
	coders map[file.RAID]reedsolomon.Encoder
}

func (c *Codec) coder(raid file.RAID) (reedsolomon.Encoder, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if coder := c.coders[raid]; coder != nil {
		return coder, nil
	}
	coder, err := reedsolomon.New(int(raid.Data), int(raid.Spare), reedsolomon.WithMaxGoroutines(1), reedsolomon.WithFastOneParityMatrix())
	if err != nil {
		return nil, err
	}
	if c.coders == nil {
		c.coders = map[file.RAID]reedsolomon.Encoder{}
	}
	c.coders[raid] = coder
	return coder, nil
}

// Reconstruct works out the missing rows of a buffer from its good ones, where those
// are enough. That is how parity is made, too. Holes count as zeros.
func (c *Codec) Reconstruct(b *Buffer) error { return c.eachMissingRow(b, (*solver).reconstruct) }

func (c *Codec) eachMissingRow(b *Buffer, solve func(s *solver, row int) error) error {
	if !b.Coding.HasParity() {
		return nil
	}
	var missing chunk.Bits
	for shard := range b.Coding.Shards() {
		missing = missing.Or(b.Missing(shard))
	}
	if missing.Empty() {
		return nil
	}
	s, err := c.newSolver(b)
	if err != nil {
		return err
	}
	for row := range missing.All() {
		if err := solve(&s, row); err != nil {
			return err
		}
	}
	return nil
}

// solver works on the rows of one buffer.
type solver struct {
	buffer  *Buffer
	coder   reedsolomon.Encoder
	present []chunk.Bits // the rows of each shard that are not holes
	line    [][]byte     // one row of each shard
	zeros   []byte
	spare   [][]byte // a block for each shard, once one is needed
}

func (s *solver) dataShards() int { return int(s.buffer.Coding.DataShards()) }

func (c *Codec) newSolver(b *Buffer) (solver, error) {
	coder, err := c.coder(b.Coding.RAID)
	s := solver{buffer: b, coder: coder, present: make([]chunk.Bits, len(b.shards)), line: make([][]byte, len(b.shards)), zeros: c.zeros[:]}
	for shard := range b.Coding.Shards() {
		s.present[shard] = b.shape.Rows(shard, b.Data)
	}
	return s, err
}

// load puts a row in the line, and returns how many of its shards are known. The
// others are empty, with the capacity for a block if they are wanted.
func (s *solver) load(row int) (known int) {
	for shard := range s.buffer.Coding.Shards() {
		buf := *s.buffer.row(shard, row)
		switch {
		case s.buffer.Good(shard).Has(row):
			s.line[shard] = buf
		case !s.present[shard].Has(row):
			s.line[shard] = s.zeros
		default:
			s.line[shard] = buf[:0]
			continue
		}
		known++
	}
	return known
}

// lacksOnlyParity reports whether the line has all its data, and room for all its parity.
func (s *solver) lacksOnlyParity() bool {
	for shard, buf := range s.line {
		isData := chunk.Shard(shard) < s.buffer.Coding.DataShards()
		if cap(buf) == 0 || isData != (len(buf) > 0) {
			return false
		}
	}
	return true
}

func (s *solver) reconstruct(row int) (err error) {
	known := s.load(row)
	if known < s.dataShards() {
		return nil
	}
	if s.lacksOnlyParity() {
		for i := range s.line {
			s.line[i] = s.line[i][:file.BlockSize]
		}
		err = s.coder.Encode(s.line)
	} else {
		err = s.coder.Reconstruct(s.line)
	}
	if err == nil {
		s.deliver(row, s.line)
	}
	return err
}

// deliver fills the missing shards of a row from a whole line.
func (s *solver) deliver(row int, line [][]byte) {
	b := s.buffer
	for shard := range b.Coding.Shards() {
		state := &b.shards[shard]
		if !state.wanted.Has(row) || state.good.Has(row) {
			continue
		}
		if buf := *b.row(shard, row); &buf[0] != &line[shard][0] {
			copy(buf, line[shard])
		}
		state.good.Add(row)
	}
}
