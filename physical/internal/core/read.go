package core

import (
	"errors"
	"fmt"
	"slices"

	"loris/file"
)

// Read implements [file.Store].
func (m *Module) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	_, err := m.read(id, first, blocks, reading)
	return err
}

// Fetch implements [physical.Module].
func (m *Module) Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	return m.read(id, first, blocks, fetching)
}

// FetchOnce implements [physical.HastyFetcher].
func (m *Module) FetchOnce(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	return m.read(id, first, blocks, fetchingOnce)
}

// readMode says which method a read is for.
type readMode uint8

const (
	reading readMode = iota
	fetching
	fetchingOnce
)

// Contradicts implements [physical.Verifier].
func (m *Module) Contradicts(id file.ID, at file.Block, data []byte) bool {
	found, err := m.viewExtents(id, file.Span{Start: at, End: at + 1}, 1)
	return err == nil && len(found) > 0 && !m.vouches(found[0], 0, data)
}

// read fills blocks, and returns the indexes of the bad ones. It tries again for
// as long as bad blocks turn out to have moved.
func (m *Module) read(id file.ID, first file.Block, blocks [][]byte, mode readMode) (bad []int, cause error) {
	span := file.Span{Start: first, End: first + file.Block(len(blocks))}
	if first < 0 || first > file.MaxBlock {
		return indexes(nil, 0, len(blocks)), fmt.Errorf("block %d: %w", first, file.ErrInvalid)
	}
	var last []extent // that failed
	for {
		version := m.gates.version(id)
		extents, err := m.viewExtents(id, span, noLimit)
		if err != nil {
			return indexes(nil, 0, len(blocks)), err
		}
		var failed []extent
		extents = wanted(extents, first, blocks)
		bad, failed, cause = m.readExtents(extents, first, blocks, mode)
		if cause != nil {
			if m.gates.version(id) != version && !slices.EqualFunc(failed, last, extent.equal) {
				last = failed
				continue
			}
			cause = fmt.Errorf("block %d of file %v: %w", first+file.Block(bad[0]), id, cause)
		}
		holes := clearHoles(extents, first, blocks)
		if mode != reading && len(holes) > 0 {
			if cause == nil {
				cause = fmt.Errorf("block %d of file %v is a hole: %w", first+file.Block(holes[0]), id, file.ErrNotFound)
			}
			bad = append(bad, holes...)
			slices.Sort(bad)
		}
		return bad, cause
	}
}

// wanted cuts out of extents the blocks that have no buffer.
func wanted(extents []extent, first file.Block, blocks [][]byte) (kept []extent) {
	if !slices.ContainsFunc(blocks, unwanted) {
		return extents
	}
	for _, e := range extents {
		own := blocks[e.Start-first:][:e.Len()]
		for lo, hi := 0, 0; lo < len(own); lo = hi + 1 {
			for hi = lo; hi < len(own) && !unwanted(own[hi]); {
				hi++
			}
			if part := (file.Span{Start: e.Start + file.Block(lo), End: e.Start + file.Block(hi)}); !part.Empty() {
				kept = append(kept, e.clip(part))
			}
		}
	}
	return kept
}

func unwanted(block []byte) bool { return block == nil }

func indexes(list []int, from, to int) []int {
	for i := from; i < to; i++ {
		list = append(list, i)
	}
	return list
}

// readExtents reads and verifies extents of a file, of which blocks holds those
// from first on. It returns the bad blocks, their extents and the first cause.
func (m *Module) readExtents(extents []extent, first file.Block, blocks [][]byte, mode readMode) (bad []int, failed []extent, cause error) {
	transfers := make([]transfer, len(extents))
	for i, e := range extents {
		transfers[i] = transfer{e.addr, blocks[e.Start-first:][:e.Len()]}
	}
	unread := m.disk.attempt(transfers, mode != fetchingOnce)
	for _, e := range extents {
		offset, before := int(e.Start-first), len(bad)
		for i := range int(e.Len()) {
			if err := m.verify(e, i, blocks[offset+i], unread, true); err != nil {
				bad = append(bad, offset+i)
				if cause == nil || mode == fetchingOnce && !errors.Is(cause, file.ErrIO) {
					cause = err
				}
			}
		}
		if len(bad) > before {
			failed = append(failed, e)
		}
	}
	return bad, failed, cause
}

// clearHoles zeroes the blocks that no extent covers, and returns their indexes.
func clearHoles(extents []extent, first file.Block, blocks [][]byte) (holes []int) {
	at := 0
	for _, e := range extents {
		holes, at = indexes(holes, at, int(e.Start-first)), int(e.End-first)
	}
	holes = slices.DeleteFunc(indexes(holes, at, len(blocks)), func(i int) bool { return unwanted(blocks[i]) })
	for _, i := range holes {
		clear(blocks[i])
	}
	return holes
}
