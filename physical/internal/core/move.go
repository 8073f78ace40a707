package core

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical/internal/space"
)

// Piece is some blocks of a file that lie together on the device.
type Piece struct {
	file file.ID
	extent
}

// Pieces returns the data in a span of a file, in order.
func (m *Module) Pieces(id file.ID, span file.Span) ([]Piece, error) {
	found, err := m.viewExtents(id, span, noLimit)
	pieces := make([]Piece, len(found))
	for i, e := range found {
		pieces[i] = Piece{id, e}
	}
	return pieces, err
}

// Blocks returns the number of blocks in some pieces.
func Blocks(pieces []Piece) (n file.Block) {
	for _, p := range pieces {
		n += p.Len()
	}
	return n
}

// CanMove reports whether there is room to move some pieces without the reserve.
func (m *Module) CanMove(pieces []Piece) bool {
	blocks := Blocks(pieces)
	return m.admit(blocks+m.slack()+m.lastResort(), m.runBytes(len(pieces), blocks)+1) == nil
}

// Move copies pieces, in order, to the runs that place chooses as [Policy.Data]
// does, and frees the old blocks. It leaves a piece that it cannot read or verify,
// since a later read may succeed.
func (m *Module) Move(pieces []Piece, place func(blocks file.Block) (space.Run, error)) error {
	sources := m.readGood(pieces)
	var moved []Piece
	var transfers []transfer
	rest := file.Block(0)
	for _, s := range sources {
		rest += s.Len()
	}
	var run space.Run
	for _, s := range sources {
		for e := s.extent; !e.Empty(); {
			if run.Empty() {
				var err error
				run, err = place(rest)
				if err == nil {
					err = m.take(run)
				}
				if err != nil {
					return err
				}
			}
			part := e.before(e.Start + run.Len())
			part.addr = run.Start
			moved = append(moved, Piece{s.file, part})
			transfers = append(transfers, transfer{part.addr, s.blocks[part.Start-s.Start:][:part.Len()]})
			e, run.Start, rest = e.from(part.End), part.Run().End, rest-part.Len()
		}
	}
	err := m.disk.write(transfers)
	for i := 0; err == nil && i < len(moved); i++ {
		_, err = m.put(moved[i].file, moved[i].extent)
	}
	return err
}

// source is a piece with its data.
type source struct {
	Piece
	blocks [][]byte
}

// readGood reads pieces, and returns those that are whole.
func (m *Module) readGood(pieces []Piece) []source {
	blocks := file.Split(make([]byte, Blocks(pieces).Bytes()))
	sources, transfers := make([]source, len(pieces)), make([]transfer, len(pieces))
	for i, p := range pieces {
		sources[i], blocks = source{p, blocks[:p.Len()]}, blocks[p.Len():]
		transfers[i] = transfer{p.addr, sources[i].blocks}
	}
	unread := m.disk.read(transfers)
	return slices.DeleteFunc(sources, func(s source) bool {
		for i, block := range s.blocks {
			if m.verify(s.extent, i, block, unread, false) != nil {
				return true
			}
		}
		return false
	})
}

// Sweep finds data without a reverse map. It goes through a batch of the extents
// of all files, from a cursor on, and returns the parts that pick chooses of their
// runs, up to about limit blocks. Begin with a nil cursor; it ends with one.
func (m *Module) Sweep(cursor []byte, limit file.Block, pick func(space.Run) space.Run) (pieces []Piece, next []byte, err error) {
	const entries = 1024
	if cursor == nil {
		cursor = []byte{fileTag}
	}
	var bad error
	seen := 0
	err = m.tree.Scan(cursor, []byte{fileTag + 1}, func(rawKey, value []byte) bool {
		seen++
		if seen > entries || limit <= 0 {
			next = rawKey
			return false
		}
		var k key
		var e extent
		k, bad = decodeKey(rawKey)
		if bad == nil && k.isExtent() {
			e, bad = decodeExtent(k, value, m.disk.size(), m.sumLen)
		}
		if bad == nil && !e.Empty() {
			e = e.within(pick(e.Run()))
			if !e.Empty() {
				pieces, limit = append(pieces, Piece{k.file, e}), limit-e.Len()
			}
		}
		return bad == nil
	})
	return pieces, next, cmp.Or(err, bad)
}

// MovePages marks the tree's pages within a short run as changed, so that they
// leave it. It reads every used block there, so move the data out first. A page
// stays if its copy in the run is bad, split or cut off.
func (m *Module) MovePages(within space.Run) error {
	used, err := m.space.UsedRuns(within)
	if err != nil {
		return err
	}
	buffers, transfers := make([][]byte, len(used)), make([]transfer, len(used))
	for i, run := range used {
		buffers[i] = make([]byte, run.Len().Bytes())
		transfers[i] = transfer{run.Start, file.Split(buffers[i])}
	}
	m.disk.read(transfers)
	for i, run := range used {
		for at := run.Start; at+1 < run.End; at++ {
			here := uint64(siteOf(at, at+1))
			page := m.pager.contents(buffers[i][(at-run.Start)*file.BlockSize:][:tree.PageSize])
			moved, err := m.tree.Relocate(page, func(ref tree.Ref) bool { return ref.A == here || ref.B == here })
			if err != nil {
				return err
			}
			if moved {
				at++
			}
		}
	}
	return m.spill()
}
