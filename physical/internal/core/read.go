package core

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/physical/internal/space"
)

// Piece is some blocks of a file that lie together on the device.
type Piece struct {
	owner  owner
	extent extent     // direct, and in the owner's terms
	first  file.Block // in the file that was asked about
}

// Run returns where the piece lies.
func (p Piece) Run() space.Run { return p.extent.run() }

// Span returns the blocks of the file that the piece holds.
func (p Piece) Span() file.Span { return p.extent.startingAt(p.first).Span }

// Pieces returns the data in a span of a file, in order.
func (m *Module) Pieces(id file.ID, span file.Span) ([]Piece, error) {
	gate := m.gates.of(owner{id: id})
	for {
		before := gate.version.Load()
		found, err := m.viewExtents(id, span, noLimit)
		if err != nil {
			return nil, err
		}
		// Shared blocks can go between the two steps, but only after their extent.
		pieces, err := m.resolve(id, found)
		if err == nil || gate.version.Load() == before {
			return pieces, broken(err)
		}
	}
}

func (m *Module) resolve(id file.ID, found []extent) ([]Piece, error) {
	pieces := make([]Piece, 0, len(found))
	for _, e := range found {
		if !e.indirect {
			pieces = append(pieces, Piece{owner{id: id}, e, e.Start})
			continue
		}
		var shared []extent
		err := m.gates.view(sharedFile(), func() (err error) {
			shared, err = m.sharedExtents(e.targets())
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, s := range shared {
			pieces = append(pieces, Piece{sharedFile(), s, e.Start + s.Start - e.target})
		}
	}
	return pieces, nil
}

// Read implements [file.Store].
func (m *Module) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	_, err := m.read(id, first, blocks, false)
	return err
}

// Fetch implements [physical.Module].
func (m *Module) Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error) {
	return m.read(id, first, blocks, true)
}

// read fills blocks, and returns the indexes of the bad ones. It tries again for
// as long as bad blocks turn out to have moved.
func (m *Module) read(id file.ID, first file.Block, blocks [][]byte, holesAreBad bool) (bad []int, cause error) {
	span := file.Span{Start: first, End: first + file.Block(len(blocks))}
	if first < 0 || first > file.MaxBlock {
		return indexes(nil, 0, len(blocks)), fmt.Errorf("block %d: %w", first, file.ErrInvalid)
	}
	var last []Piece // that failed
	for {
		version := m.gates.version(owner{id: id})
		pieces, err := m.Pieces(id, span)
		if err != nil {
			return indexes(nil, 0, len(blocks)), err
		}
		var failed []Piece
		pieces = wanted(pieces, first, blocks)
		bad, failed, cause = m.readPieces(pieces, first, blocks)
		if cause != nil {
			if m.gates.version(owner{id: id}) != version && !slices.EqualFunc(failed, last, Piece.equal) {
				last = failed
				continue
			}
			cause = fmt.Errorf("block %d of file %v: %w", first+file.Block(bad[0]), id, cause)
		}
		holes := clearHoles(pieces, first, blocks)
		if holesAreBad && len(holes) > 0 {
			if cause == nil {
				cause = fmt.Errorf("block %d of file %v is a hole: %w", first+file.Block(holes[0]), id, file.ErrNotFound)
			}
			bad = append(bad, holes...)
			slices.Sort(bad)
		}
		return bad, cause
	}
}

// wanted cuts out of pieces the blocks that have no buffer.
func wanted(pieces []Piece, first file.Block, blocks [][]byte) (kept []Piece) {
	if !slices.ContainsFunc(blocks, unwanted) {
		return pieces
	}
	for _, p := range pieces {
		own := blocks[p.first-first:][:p.extent.Len()]
		for lo, hi := 0, 0; lo < len(own); lo = hi + 1 {
			for hi = lo; hi < len(own) && !unwanted(own[hi]); {
				hi++
			}
			if part := (file.Span{Start: p.extent.Start + file.Block(lo), End: p.extent.Start + file.Block(hi)}); !part.Empty() {
				kept = append(kept, Piece{p.owner, p.extent.clip(part), p.first + file.Block(lo)})
			}
		}
	}
	return kept
}

func unwanted(block []byte) bool { return block == nil }

func (p Piece) equal(other Piece) bool { return p.owner == other.owner && p.extent.equal(other.extent) }

func indexes(list []int, from, to int) []int {
	for i := from; i < to; i++ {
		list = append(list, i)
	}
	return list
}

// readPieces reads and verifies pieces of a file, of which blocks holds those
// from first on. It returns the bad blocks, their pieces and the first cause.
func (m *Module) readPieces(pieces []Piece, first file.Block, blocks [][]byte) (bad []int, failed []Piece, cause error) {
	transfers := make([]transfer, len(pieces))
	for i, p := range pieces {
		transfers[i] = transfer{p.extent.addr, blocks[p.first-first:][:p.extent.Len()]}
	}
	unread := m.disk.read(transfers)
	for _, p := range pieces {
		offset, before := int(p.first-first), len(bad)
		for i := range int(p.extent.Len()) {
			if err := p.verify(i, blocks[offset+i], unread); err != nil {
				if bad = append(bad, offset+i); cause == nil {
					cause = err
				}
			}
		}
		if len(bad) > before {
			failed = append(failed, p)
		}
	}
	return bad, failed, cause
}

// verify returns what is wrong with block i of a piece that was read.
func (p Piece) verify(i int, block []byte, unread unreadable) error {
	if err := unread[p.extent.addr+space.Addr(i)]; err != nil {
		return err
	}
	if !p.extent.matches(i, block) {
		return file.ErrCorrupt
	}
	return nil
}

// clearHoles zeroes the blocks that no piece covers, and returns their indexes.
func clearHoles(pieces []Piece, first file.Block, blocks [][]byte) (holes []int) {
	at := 0
	for _, p := range pieces {
		holes, at = indexes(holes, at, int(p.first-first)), int(p.Span().End-first)
	}
	holes = slices.DeleteFunc(indexes(holes, at, len(blocks)), func(i int) bool { return unwanted(blocks[i]) })
	for _, i := range holes {
		clear(blocks[i])
	}
	return holes
}
