package logical

import (
	"errors"
	"fmt"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// A file's counter of disturbances has those under way in its low half.
const (
	disturbed  = 1 << 32
	disturbing = disturbed - 1
)

func (p *Pool) disturbances(id file.ID) *atomic.Uint64 {
	return &p.drops[uint64(id.Number)%uint64(len(p.drops))]
}

// disturb makes the reads of a file that are under way try again.
func (p *Pool) disturb(id file.ID) { p.disturbances(id).Add(disturbed) }

// unsettle makes reads of a file wait for the stable lock, until done is called.
func (p *Pool) unsettle(id file.ID) (done func()) {
	p.disturbances(id).Add(disturbed + 1)
	return func() { p.disturbances(id).Add(disturbed - 1) }
}

// look runs a read of a file's data or placements, first without a lock.
func (p *Pool) look(id file.ID, read func(locked bool) error) error {
	counter := p.disturbances(id)
	if before, recodes := counter.Load(), p.recodes.Load(); before&disturbing == 0 {
		err := read(false)
		if (err == nil || errors.Is(err, file.ErrNotFound)) && before == counter.Load() && recodes == p.recodes.Load() {
			return err
		}
	}
	p.stable.RLock()
	defer p.stable.RUnlock()
	return read(true)
}

// Read implements [file.Store].
func (p *Pool) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	p.requests.Add(1)
	span := file.Span{Start: first, End: first + file.Block(len(blocks))}
	if first < 0 {
		return fmt.Errorf("a negative block: %w", file.ErrInvalid)
	}
	return p.look(id, func(locked bool) error {
		buffers := &scratch{spares: &p.spares}
		defer buffers.release()
		sheets, err := p.sheetsFor(id, span, blocks, buffers)
		if err != nil {
			return err
		}
		how := directly
		if locked {
			how = again
		}
		err = p.readContents(sheets, how)
		if p.logDamage(id, span, sheets); err != nil {
			return fmt.Errorf("file %v, between bytes %d and %d: %w", id, span.Start.Bytes(), span.End.Bytes(), err)
		}
		return nil
	})
}

// Seeks implements [file.Locator].
func (p *Pool) Seeks(id file.ID, block file.Block) bool {
	v, pl := p.view.Load(), p.neighbour(id, cell.Of(block))
	if pl == nil {
		return true
	}
	onSSDs := !pl.Coding.HasParity() && pl.Unreadable(v.ssds()&v.live).Empty()
	return !onSSDs && pl.Devices()&^v.ssds()&^v.remotes() != 0
}

// sheetsFor returns sheets that read a span's data into blocks, and clears the holes.
func (p *Pool) sheetsFor(id file.ID, span file.Span, blocks [][]byte, buffers *scratch) (sheets []*sheet, err error) {
	done := span.Start
	clearUpTo := func(b file.Block) {
		for ; done < b; done++ {
			clear(blocks[done-span.Start])
		}
	}
	err = p.index.Ranges(id, span, func(r index.Range) error {
		left := r.Cell.Within(span)
		for lo, hi := range r.Data().And(left).Runs() {
			clearUpTo(r.Cell.Block(lo))
			done = r.Cell.Block(hi)
		}
		for _, l := range r.Layers {
			if l.Blocks, left = l.Blocks.And(left), left.Minus(l.Blocks); l.Blocks.Empty() {
				continue
			}
			pl, err := p.index.PlacementOf(l)
			if err != nil {
				return err
			}
			sheets = append(sheets, contentSheet(pl, l.Source(), blocks, int(r.Cell.Block(0)-span.Start)-l.Shift, buffers))
		}
		return nil
	})
	if clearUpTo(span.End); err == nil && len(sheets) == 0 {
		_, err = p.index.File(id)
	}
	return sheets, err
}

// contentSheet returns a sheet that reads each block i of some of a placement's
// contents into blocks[i+offset].
func contentSheet(pl *cell.Placement, contents cell.Bits, blocks [][]byte, offset int, buffers *scratch) *sheet {
	stored := pl.Stored(contents)
	s := newSheet(pl, stored, buffers)
	for i := range contents.Minus(pl.Packed).All() {
		s.wantBlock(i, blocks[i+offset])
	}
	if s.unpacking = contents.And(pl.Packed); !s.unpacking.Empty() {
		s.into, s.offset = blocks, offset
		s.wantBlocks(stored)
	}
	return s
}

// readContents fills the sheets that contentSheet returned, and has the bad
// copies that it meets repaired.
func (p *Pool) readContents(sheets []*sheet, how effort) (err error) {
	if err := p.fill(sheets, how); err != nil {
		return err
	}
	for _, s := range sheets {
		kind := file.ErrIO
		if len(s.bad) > 0 {
			kind = file.ErrCorrupt
			p.repairCell(s.ID, s.bad)
		}
		for shard := range s.Coding.DataShards() {
			// Rows beyond the contents may have been wanted, but only to rebuild others.
			if state := s.shards[shard]; state.wanted != state.good {
				err = fmt.Errorf("there is no good copy: %w", kind)
			}
		}
		if err == nil {
			err = p.unpack(s, s.unpacking, s.into, s.offset)
		}
	}
	return err
}

// layers visits the data of a file. visit may see a cell twice, if the file
// changes meanwhile.
func (p *Pool) layers(id file.ID, span file.Span, visit func(index.Range, []*cell.Placement) error) error {
	if _, err := p.index.File(id); err != nil {
		return err
	}
	var placements []*cell.Placement
	load := func(r index.Range) (err error) {
		placements = placements[:0]
		for i := 0; i < len(r.Layers) && err == nil; i++ {
			var pl *cell.Placement
			pl, err = p.index.PlacementOf(r.Layers[i])
			placements = append(placements, pl)
		}
		return err
	}
	return p.index.Ranges(id, span, func(r index.Range) error {
		err := load(r)
		if errors.Is(err, index.ErrDangling) {
			p.stable.RLock()
			if r, err = p.index.Range(id, r.Cell); err == nil {
				err = load(r)
			}
			p.stable.RUnlock()
		}
		if err != nil || len(r.Layers) == 0 {
			return err
		}
		return visit(r, placements)
	})
}

// longestRun bounds the work of one call of NextData.
const longestRun = 1024 * cell.Blocks

// NextData implements [file.Store].
func (p *Pool) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	err = p.look(id, func(bool) error {
		run = file.Span{}
		if _, err := p.index.File(id); err != nil {
			return err
		}
		return p.index.Ranges(id, within, func(r index.Range) error {
			for lo, hi := range r.Data().And(r.Cell.Within(within)).Runs() {
				switch next := r.Cell.Span(lo, hi); {
				case run.Empty():
					run = next
				case run.End == next.Start && run.Len() < longestRun:
					run.End = next.End
				default:
					return index.Stop
				}
			}
			return nil
		})
	})
	return run, err
}
