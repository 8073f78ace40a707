package stripe

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/reedsolomon"

	"loris/file"
	"loris/logical/internal/chunk"
)

const (
	// A fingerprint is made in so many independent rounds. Each halves a block until a
	// few bytes are left.
	printRounds = 4
	printFolds  = 9
	roundLen    = file.BlockSize >> printFolds
)

// Fingerprint stands for the rows of a piece, which may be added in any order. It lets a
// scrub compare pieces that it reads far apart in time.
//
// Under parity, it is a sum of the piece's bytes with random factors, in the field of the
// code. That is linear, so the fingerprint of the parity is the parity of the data's
// fingerprints. Whatever the difference, a round misses it in at most 10 of 255 cases, and
// all four in one of 400,000. A difference of more than a few bytes is missed far more rarely.
type Fingerprint [printRounds * roundLen]byte

// Printer holds the factors for fingerprints. It is safe for concurrent use.
type Printer struct {
	rounds [printRounds]struct {
		folds [printFolds]byte
		rows  [chunk.Blocks]byte
	}
}

// NewPrinter returns a printer with factors of its own, so that no two scrubs miss the same.
func NewPrinter() *Printer {
	p := new(Printer)
	for i := range p.rounds {
		drawFactors(p.rounds[i].folds[:])
		drawFactors(p.rounds[i].rows[:])
	}
	return p
}

func drawFactors(factors []byte) {
	for i := range factors {
		for factors[i] == 0 {
			_, _ = rand.Read(factors[i : i+1]) // it never fails
		}
	}
}

// Add adds a row of a piece to its fingerprint. scratch is a block that it may overwrite.
func (p *Printer) Add(f *Fingerprint, coding chunk.Coding, row int, block, scratch []byte) {
	if !coding.HasParity() {
		binary.LittleEndian.PutUint64(f[:], binary.LittleEndian.Uint64(f[:])+xxhash.Sum64(block)*uint64(2*row+1))
		return
	}
	var field reedsolomon.LowLevel
	for i := range p.rounds {
		round, rest := &p.rounds[i], block
		copy(scratch, block[:file.BlockSize/2])
		for _, factor := range round.folds {
			half := len(rest) / 2
			field.GalMulSliceXor(factor, rest[half:], scratch[:half])
			rest = scratch[:half]
		}
		field.GalMulSliceXor(round.rows[row], rest, f[i*roundLen:][:roundLen])
	}
}

// Printed is the fingerprint of all the rows of a shard, as one device has them.
type Printed struct {
	Shard chunk.Shard
	Fingerprint
}

// Agree reports whether the copies of a chunk's shards, and its parity, fit each other as
// far as their fingerprints tell.
func (c *Codec) Agree(pl *chunk.Placement, prints []Printed) (bool, error) {
	line := make([][]byte, pl.Coding.Shards())
	for i := range prints {
		shard, f := prints[i].Shard, prints[i].Fingerprint[:]
		if line[shard] != nil && !bytes.Equal(line[shard], f) {
			return false, nil
		}
		line[shard] = f
	}
	if !pl.Coding.HasParity() {
		return true, nil
	}
	shape, known := pl.Shape(), 0
	for shard := range pl.Coding.Shards() {
		if line[shard] == nil && shape.Rows(shard, pl.Data).Empty() {
			line[shard] = make([]byte, len(Fingerprint{}))
		}
		if line[shard] != nil {
			known++
		}
	}
	if known <= int(pl.Coding.DataShards()) {
		return true, nil
	}
	coder, err := c.coder(pl.Coding.RAID)
	if err == nil && slices.ContainsFunc(line, func(f []byte) bool { return f == nil }) {
		err = coder.Reconstruct(line)
	}
	if err != nil {
		return false, err
	}
	return coder.Verify(line)
}
