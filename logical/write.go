package logical

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// maxParity bounds the parity, and the data read for it, that is in memory at once.
const maxParity file.Block = 16 << 20 / file.BlockSize

// cellWrite is one cell's part in a batch.
type cellWrite struct {
	file      *openFile
	entry     index.Range
	old, next *cell.Placement // old is nil for a new cell
}

// write carries out the edits. After a device has failed, it is called again to
// rewrite the blocks that were lost with it.
func (b *batch) write(retry bool) error {
	var writes []cellWrite
	var buffered file.Block
	for _, f := range b.order {
		var previous *cell.Placement
		for _, at := range f.cells() {
			w, extra, err := b.writeCell(f, at, previous, retry)
			if w.next != nil {
				writes, previous, buffered = append(writes, w), w.next, buffered+extra
			}
			if b.pool.feed(); err == nil && buffered > maxParity {
				err = b.finish(writes)
				writes, buffered = writes[:0], 0
			}
			if err != nil {
				return errors.Join(fmt.Errorf("file %v: %w", f.id, err), b.pool.flush())
			}
		}
	}
	if err := b.finish(writes); err != nil {
		return err
	}
	for _, f := range b.order {
		if !f.deleted {
			if err := errors.Join(b.pool.index.PutFile(f.id, f.File), b.pool.pages.spill()); err != nil {
				return err
			}
		}
	}
	return nil
}

// finish writes the queued rows, and only then lets the index name them: a
// device that has been away may hold older bytes in the same spot.
func (b *batch) finish(writes []cellWrite) error {
	p := b.pool
	if err := p.flush(); err != nil {
		return err
	}
	b.scratch.release()
	for _, w := range writes {
		r := w.entry
		r.Placed, r.Placement, r.Promised = true, w.next.ID, r.Promised.Minus(w.next.Data)
		w.file.Reserved -= w.entry.Promised.Count() - r.Promised.Count()
		w.file.Blocks += w.next.Data.Count()
		var err error
		if w.old != nil {
			w.file.Blocks -= w.old.Data.Count()
			err = p.setPlacement(w.old, w.next)
		} else {
			p.watches.alert(w.next.ID) // a move may have read its rows before they were written
		}
		if err = errors.Join(err, p.index.SetRange(w.file.id, w.entry, r), p.pages.spill()); err != nil {
			return err
		}
	}
	p.publish()
	return nil
}

// writeCell queues the rows that an edit changes, and returns the cell's new
// placement, if it has one, and the number of blocks that it has buffered.
func (b *batch) writeCell(f *openFile, at cell.Index, previous *cell.Placement, retry bool) (w cellWrite, extra file.Block, err error) {
	p, e := b.pool, f.edits[at]
	w.file = f
	if w.entry, err = p.index.Range(f.id, at); err == nil {
		w.old, err = p.index.PlacementOf(w.entry)
	}
	if err != nil || e.written.Empty() && (retry || w.old == nil) || retry && w.old != nil && w.old.Unreadable(p.liveSet()).And(e.written).Empty() {
		return w, 0, err
	}
	if !retry {
		e.overwrites = w.old != nil && !w.old.Data.And(e.written).Empty()
	}
	policy, err := b.policyOf(f)
	if err != nil {
		return w, 0, err
	}
	next, changed, err := b.successor(w, policy, e, retry)
	if err != nil {
		return w, 0, err
	}
	s, extra, err := b.code(w.old, next, e, changed)
	if err != nil {
		return w, 0, err
	}
	if previous == nil && at > 0 {
		previous = p.neighbour(f.id, at-1)
	}
	promised := w.entry.Promised.And(e.written).Count()
	c := p.place(s, wish{policy: policy, home: f.Home, old: w.old, previous: previous}, promised)
	for _, piece := range c.pieces {
		next.Add(piece)
	}
	w.next = next
	if err := b.vet(w, c, e); err != nil {
		return cellWrite{}, 0, err
	}
	return w, extra, b.queue(w, s, c.pieces, e)
}

var errHomeless = fmt.Errorf("no device has room for data that was accepted: %w", file.ErrNoSpace)

// vet deals with rows that found no device, as they can when one has just failed.
// New data that nothing has vouched for is lost, and fsync says so. Rather than
// lose anything else, the pool stops.
func (b *batch) vet(w cellWrite, c *choice, e *edit) error {
	if w.old != nil && c.short > 0 && w.old.Coding.HasParity() {
		readable := b.pool.view.Load().readable
		orphaned := w.next.Unreadable(readable).Minus(w.old.Unreadable(readable)).Minus(e.written)
		if !orphaned.And(c.sheet.goodBlocks()).Empty() {
			return errHomeless
		}
	}
	if !c.homeless {
		return nil
	}
	if b.replay || e.overwrites || b.logged[w.file.id] && b.pool.journal.Bar() {
		return errHomeless
	}
	if _, known := b.pool.unsynced.Swap(w.file.id, true); !known {
		b.pool.log.Error("unsynced writes were lost for lack of room", "file", w.file.id)
	}
	return nil
}

// successor returns the placement that an edit leaves, without the rows that it
// changes, and the blocks that it changes.
func (b *batch) successor(w cellWrite, policy file.Policy, e *edit, retry bool) (*cell.Placement, cell.Bits, error) {
	p := b.pool
	if w.old == nil {
		id, err := p.index.UnusedID(w.file.id.Number, w.entry.Cell)
		devices, supply, _ := p.ledger.State(space.Growing)
		return &cell.Placement{ID: id, Owners: 1, Coding: p.view.Load().codingFor(policy, roomy(devices, &supply)), Data: e.written}, e.written, err
	}
	next, changed := w.old.Clone(), e.written
	if !retry {
		changed = changed.Or(e.punched.And(next.Data))
	}
	next.Data, next.Lost = next.Data.Minus(changed).Or(e.written), next.Lost.Minus(changed)
	shape := next.Shape()
	for shard := range next.Coding.Shards() {
		next.Drop(shard, cell.AllDevices, shape.Rows(shard, changed))
	}
	return next, changed, nil
}

// code returns a sheet whose wanted and good rows are those to be written.
func (b *batch) code(old, next *cell.Placement, e *edit, changed cell.Bits) (s *sheet, extra file.Block, err error) {
	s = newSheet(next, changed, &b.scratch)
	for _, r := range e.runs {
		for i, block := range r.blocks {
			if e.written.Has(r.first + i) {
				s.putBlock(r.first+i, block)
			}
		}
	}
	if !next.Coding.HasParity() {
		return s, 0, nil
	}
	rows := s.shape.Rows(anyShard, changed).And(s.shape.Rows(anyShard, next.Data))
	beside := s.shape.Blocks(anyShard, rows).And(next.Data).Minus(e.written)
	if !beside.Empty() {
		before := newSheet(old, beside, &b.scratch)
		before.wantBlocks(beside)
		if err := b.pool.fill([]*sheet{before}, fully); err != nil {
			return nil, 0, err
		}
		s.copyFrom(before, beside)
	}
	for shard := next.Coding.DataShards(); shard < next.Coding.Shards(); shard++ {
		s.wantRows(shard, rows)
	}
	err = s.rebuild(&b.pool.coders)
	for shard := range next.Coding.DataShards() {
		s.shards[shard].wanted = s.shape.Rows(shard, e.written)
	}
	return s, beside.Count() + rows.Count()*file.Block(next.Coding.RAID.Spare), err
}

func (b *batch) queue(w cellWrite, s *sheet, pieces []cell.Piece, e *edit) error {
	p := b.pool
	v := p.view.Load()
	// Should its devices fail before the next checkpoint, such a write would take
	// with it what fsync has vouched for, or the data that it replaces. If they are
	// all that the pool has, it would stop, and keep the last checkpoint.
	outlived := v.live.Count() > min(int(w.next.Coding.RAID.Spare)+1, w.next.Devices().Count())
	precious := b.logged[w.file.id] || outlived && e.overwrites
	for _, piece := range pieces {
		p.queueWrite(s, piece, w.file.id)
		if precious {
			b.urgent |= piece.Device.Set()
		}
	}
	if w.old == nil {
		return p.setPlacement(nil, w.next) // now, so that its ID is taken
	}
	return p.vacate(w.old, w.next)
}

// neighbour returns the placement of a cell, as a hint.
func (p *Pool) neighbour(id file.ID, at cell.Index) *cell.Placement {
	r, _ := p.index.Range(id, at)
	pl, _ := p.index.PlacementOf(r)
	return pl
}
