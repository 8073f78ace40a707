package stripe

import (
	"bytes"

	"loris/file"
	"loris/logical/internal/chunk"
)

// Checksums reports whether data differs from what a row of a shard is known to have held.
type Checksums func(shard chunk.Shard, row int, data []byte) (contradicted bool)

// Recover is [Codec.Reconstruct] for rows that were read from the devices. It checks what
// it works out against surplus shards, and against checksums, which may be nil. A row
// that fails the check stays missing, unless the shard at fault can be told.
func (c *Codec) Recover(b *Buffer, checksums Checksums) error {
	return c.eachMissingRow(b, func(s *solver, row int) error {
		known := s.load(row)
		switch {
		case known < s.dataShards():
			return nil
		case known == s.dataShards() && checksums == nil:
			return s.reconstruct(row)
		}
		line, _, err := s.decide(row, checksums)
		if line == nil {
			b.refuted.Add(row)
			return err
		}
		s.deliver(row, line)
		return nil
	})
}

// noShard stands for none of a row's shards.
const noShard = -1

// decide returns all shards of the loaded row, and the known one that had to be ignored
// to make them fit. If that takes more than one, or it is not clear which, it returns nil.
func (s *solver) decide(row int, checksums Checksums) (line [][]byte, culprit int, err error) {
	line, fits, err := s.solve(noShard)
	if err != nil {
		return nil, noShard, err
	}
	contradicted := s.contradicted(row, line, checksums)
	if fits && !contradicted {
		return line, noShard, nil
	}
	// Leaving a shard out uses up one surplus shard. Another, or a checksum, must be left
	// to tell whether that helped.
	if s.surplus() < 1 || s.surplus() < 2 && !contradicted && !s.hasChecksum(row, line, checksums) {
		return nil, noShard, nil
	}
	for shard := range s.line {
		if !s.buffer.Good(chunk.Shard(shard)).Has(row) {
			continue
		}
		line, fits, err := s.solve(shard)
		if err != nil || fits && !s.contradicted(row, line, checksums) {
			return line, shard, err
		}
	}
	return nil, noShard, nil
}

func (s *solver) surplus() int {
	surplus := -s.dataShards()
	for _, buf := range s.line {
		if len(buf) > 0 {
			surplus++
		}
	}
	return surplus
}

// solve works out the loaded row from the fewest known shards, without one that it
// ignores, and reports whether the other known shards fit. The result is valid until
// the next call.
func (s *solver) solve(ignored int) (line [][]byte, fits bool, err error) {
	if s.spare == nil {
		s.spare = file.Split(make([]byte, len(s.line)*file.BlockSize))
	}
	line, used := make([][]byte, len(s.line)), 0
	for shard, buf := range s.line {
		line[shard] = s.spare[shard][:0]
		if len(buf) > 0 && shard != ignored && used < s.dataShards() {
			line[shard] = buf
			used++
		}
	}
	if err := s.coder.Reconstruct(line); err != nil {
		return nil, false, err
	}
	for shard, buf := range s.line {
		if len(buf) > 0 && shard != ignored && !bytes.Equal(buf, line[shard]) {
			return line, false, nil
		}
	}
	return line, true, nil
}

// contradicted reports whether a checksum refutes a shard of a line that was not known.
func (s *solver) contradicted(row int, line [][]byte, checksums Checksums) bool {
	for shard, buf := range s.line {
		if checksums != nil && len(buf) == 0 && checksums(chunk.Shard(shard), row, line[shard]) {
			return true
		}
	}
	return false
}

// hasChecksum reports whether there is a checksum for a shard that was not known, given
// a line that none contradicts. Then one contradicts any other line.
func (s *solver) hasChecksum(row int, line [][]byte, checksums Checksums) bool {
	altered := make([][]byte, len(line))
	for shard := range line {
		altered[shard] = bytes.Clone(line[shard])
		altered[shard][0]++
	}
	return s.contradicted(row, altered, checksums)
}
