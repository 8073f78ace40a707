package object

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"loris/file"
	"loris/physical/object/internal/format"
	"loris/physical/object/internal/transfer"
)

// source is where some blocks of an object come from.
type source struct {
	held  []byte // the object, if it has not been uploaded yet
	lease transfer.Lease
}

// source starts to read a span of an object.
func (m *module) source(name string, span file.Span, width file.Block) source {
	if held := m.outbox.Held(name); held != nil {
		return source{held: held}
	}
	return source{lease: m.cache.Read(name, span, width)}
}

// block is nil if the object ends before it.
func (s source) block(at file.Block) ([]byte, error) {
	if (at + 1).Bytes() <= int64(len(s.held)) {
		return s.held[at.Bytes():][:file.BlockSize], nil
	}
	return s.lease.Block(at)
}

// copyTo fills a buffer from a block on, as far as the object goes.
func (s source) copyTo(buffer []byte, at file.Block) error {
	for i, part := range file.Split(buffer) {
		block, err := s.block(at + file.Block(i))
		if err != nil {
			return err
		}
		copy(part, block)
	}
	return nil
}

// stretch is extents that follow each other in one pack.
type stretch struct {
	pack    format.Pack
	span    file.Span
	extents []format.Extent
}

func stretches(extents []format.Extent) (all []stretch) {
	for i, e := range extents {
		if n := len(all) - 1; n >= 0 && all[n].pack == e.Pack && all[n].span.End == e.At {
			all[n].span.End, all[n].extents = e.InPack().End, all[n].extents[:len(all[n].extents)+1]
		} else {
			all = append(all, stretch{e.Pack, e.InPack(), extents[i : i+1]})
		}
	}
	return all
}

// reading is the outcome of one attempt to fill blocks.
type reading struct {
	holes, bad []int
	cause      error // of the bad ones
}

func (m *module) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	r, err := m.read(id, first, blocks)
	for _, i := range r.holes {
		clear(blocks[i])
	}
	return cmp.Or(err, r.cause)
}

func (m *module) Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	r, err := m.read(id, first, blocks)
	if err != nil {
		for i, block := range blocks {
			if block != nil {
				bad = append(bad, i)
			}
		}
		return bad, err
	}
	if len(r.holes) > 0 && r.cause == nil {
		r.cause = fmt.Errorf("a hole in %v: %w", id, file.ErrNotFound)
	}
	return slices.Sorted(slices.Values(append(r.bad, r.holes...))), r.cause
}

// Contradicts implements [physical.Verifier]. The checksums lie in the tree, so it reads no data.
func (m *module) Contradicts(id file.ID, at file.Block, data []byte) bool {
	found, err := m.lookUp(id, file.Span{Start: at, End: at + 1}, 1)
	return err == nil && len(found) > 0 && !m.codec.Vouches(found[0], 0, data)
}

// read tries again after damage, which may have happened on the way, and for as
// long as the packs that it found may have been cleaned and deleted meanwhile.
func (m *module) read(id file.ID, first file.Block, blocks [][]byte) (reading, error) {
	for again := true; ; again = false {
		releases := m.releases.Load()
		r, err := m.attempt(id, first, blocks)
		if !errors.Is(r.cause, file.ErrCorrupt) || !again && releases == m.releases.Load() {
			return r, err
		}
	}
}

func (m *module) attempt(id file.ID, first file.Block, blocks [][]byte) (r reading, err error) {
	span := file.Span{Start: first, End: first + file.Block(len(blocks))}
	extents, err := m.lookUp(id, span, math.MaxInt)
	if err != nil {
		return r, err
	}
	wanted := func(part file.Span) [][]byte { return blocks[part.Start-first : part.End-first] }
	at := first
	for _, e := range append(extents, format.Extent{First: span.End}) {
		for ; at < e.First; at++ {
			if blocks[at-first] != nil {
				r.holes = append(r.holes, int(at-first))
			}
		}
		at = e.Span().End
	}
	all := stretches(slices.DeleteFunc(extents, func(e format.Extent) bool {
		return !slices.ContainsFunc(wanted(e.Span()), func(block []byte) bool { return block != nil })
	}))
	for group := range slices.Chunk(all, parallelReads) {
		sources := make([]source, len(group))
		for i, s := range group {
			sources[i] = m.source(s.pack.Name(format.Data), s.span, 1)
		}
		m.readAhead(id, span)
		for i, s := range group {
			before := len(r.bad)
			for _, e := range s.extents {
				r.take(m.codec, e, sources[i], wanted(e.Span()), int(e.First-first))
			}
			m.cache.Return(sources[i].lease, len(r.bad) > before)
		}
	}
	return r, nil
}

// take verifies and copies an extent's blocks, the first of which has an index.
func (r *reading) take(codec format.Codec, e format.Extent, from source, into [][]byte, index int) {
	for i, target := range into {
		if target == nil {
			continue
		}
		block, err := from.block(e.At + file.Block(i))
		if block != nil && codec.OpenBlock(target, block, e, i) {
			continue
		}
		r.bad = append(r.bad, index+i)
		if r.cause == nil {
			r.cause = cmp.Or(err, fmt.Errorf("a block in object %s is %w", e.Pack.Name(format.Data), file.ErrCorrupt))
		}
	}
}
