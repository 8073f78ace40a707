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

// Audit is the outcome of comparing a chunk's copies with each other and with its parity.
type Audit struct {
	// Outvoted are the rows that differ from a majority, or from enough parity.
	Outvoted []chunk.Piece
	// Disputed are the rows in which something differs, and nothing tells what is right.
	Disputed chunk.Bits
}

// Agreed reports whether nothing differs.
func (a *Audit) Agreed() bool { return len(a.Outvoted) == 0 && a.Disputed.Empty() }

// outvote blames the copies of a row of a shard that differ from what is right.
func (a *Audit) outvote(copies []Copy, shard chunk.Shard, row int, right []byte) {
	all := chunk.Placement{Pieces: a.Outvoted}
	for _, c := range copies {
		if c.Shard == shard && c.Rows.Has(row) && !bytes.Equal(c.row(row), right) {
			all.Add(chunk.Piece{Device: c.Device, Shard: shard, Rows: chunk.Run(row, row+1)})
		}
	}
	a.Outvoted = all.Pieces
}

// Audit fills an empty buffer from copies, and compares them.
func (c *Codec) Audit(b *Buffer, copies []Copy) (a Audit, err error) {
	for _, found := range copies {
		for row := range found.Rows.Minus(b.Good(found.Shard)).All() {
			winner, votes, voters := elect(copies, found.Shard, row)
			b.PutRow(found.Shard, row, winner)
			if 2*votes <= voters {
				a.Disputed.Add(row)
			} else if votes < voters {
				a.outvote(copies, found.Shard, row, winner)
			}
		}
	}
	if !b.Coding.HasParity() {
		return a, nil
	}
	s, err := c.newSolver(b)
	if err != nil {
		return a, err
	}
	for row := range b.shape.Rows(chunk.AnyShard, b.Data).Minus(a.Disputed).All() {
		known := s.load(row)
		if known <= s.dataShards() {
			continue
		}
		line, culprit, err := s.decide(row, nil)
		switch {
		case err != nil:
			return a, err
		case line == nil:
			a.Disputed.Add(row)
		case culprit != noShard:
			a.outvote(copies, chunk.Shard(culprit), row, line[culprit])
			b.PutRow(chunk.Shard(culprit), row, bytes.Clone(line[culprit]))
		}
	}
	return a, nil
}

// elect returns the contents that most copies of a row have, how many those are, and how
// many copies there are.
func elect(copies []Copy, shard chunk.Shard, row int) (winner []byte, votes, voters int) {
	var room [4][]byte
	ballots := room[:0]
	for i := range copies {
		if copies[i].Shard == shard && copies[i].Rows.Has(row) {
			ballots = append(ballots, copies[i].row(row))
		}
	}
	for i := 0; i < len(ballots) && 2*votes <= len(ballots); i++ {
		same := 1
		for _, other := range ballots[i+1:] {
			if bytes.Equal(ballots[i], other) {
				same++
			}
		}
		if same > votes {
			winner, votes = ballots[i], same
		}
	}
	return winner, votes, len(ballots)
}
