package space

import (
	"math/bits"
	"slices"

	"loris/file"
)

const (
	minPart  = 64
	maxParts = 1 << 18
)

// parts has a bit for each part of the device.
type parts struct {
	bits   []uint64
	blocks file.Block // that were freed in them since they were last all clear
}

func (p *parts) add(first, last int) {
	if words := last/64 + 1; words > len(p.bits) {
		p.bits = append(p.bits, make([]uint64, words-len(p.bits))...)
	}
	for i := first; i <= last; i++ {
		p.bits[i/64] |= 1 << (i % 64)
	}
}

// absorb takes over all the parts of another set.
func (p *parts) absorb(other *parts) {
	if len(other.bits) > len(p.bits) {
		p.bits, other.bits = other.bits, p.bits
	}
	for i, word := range other.bits {
		p.bits[i] |= word
	}
	p.blocks += other.blocks
	*other = parts{bits: other.bits[:0]}
}

// take removes and returns the first part from one on, if that comes before end.
func (p *parts) take(from, end int) (part int, ok bool) {
	for i := from; i < end && i/64 < len(p.bits); i += 64 - i%64 {
		if word := p.bits[i/64] >> (i % 64); word != 0 {
			i += bits.TrailingZeros64(word)
			if i >= end {
				break
			}
			p.bits[i/64] &^= 1 << (i % 64)
			return i, true
		}
	}
	return 0, false
}

// staleness follows freed blocks until they are available. It says only where to
// look for them: whether a block is available is always the bitmaps' word.
type staleness struct {
	partLen   Addr
	freed     parts // since the last Commit
	committed parts // before it, and since the last Release
	released  parts
}

func newStaleness(size Addr) staleness {
	return staleness{partLen: max(minPart, (size+maxParts-1)/maxParts)}
}

func (s *staleness) note(p *parts, r Run) {
	if !r.Empty() {
		p.add(int(r.Start/s.partLen), int((r.End-1)/s.partLen))
		p.blocks += r.Len()
	}
}

// Stale returns about how many blocks have become available since the time when
// [Map.TakeStale] last left none.
func (m *Map) Stale() file.Block { return m.stale.released.blocks }

// MarkStale has [Map.TakeStale] look through a run, whether or not anything was
// freed there.
func (m *Map) MarkStale(r Run) { m.stale.note(&m.stale.released, r.Intersect(m.All())) }

// TakeStale returns the available runs around the blocks that have been freed
// within some runs, and forgets those. It looks through about limit blocks.
func (m *Map) TakeStale(limit file.Block, within ...Run) (found Set, err error) {
	s := &m.stale
	for _, r := range within {
		from, end := int((r.Start+s.partLen-1)/s.partLen), int((r.End+s.partLen-1)/s.partLen)
		for ; limit > 0; limit -= file.Block(s.partLen) {
			part, ok := s.released.take(from, end)
			from = part
			if !ok {
				break
			}
			found, err = m.appendAvailable(found, RunAt(Addr(part)*s.partLen, file.Block(s.partLen)))
			if err != nil {
				return nil, err
			}
		}
	}
	if !slices.ContainsFunc(s.released.bits, func(word uint64) bool { return word != 0 }) {
		s.released = parts{}
	}
	return SetOf(found...), nil
}

func (m *Map) appendAvailable(runs []Run, within Run) ([]Run, error) {
	for {
		r, err := m.Next(within, 1, within.Len())
		if err != nil || r.Empty() {
			return runs, err
		}
		runs, within.Start = append(runs, r), r.End
	}
}
