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
	edit      *edit
	entry     index.Range
	old, next *cell.Placement // old is nil for a new layer
}

// write carries out the edits. After a device has failed, it is called again to
// rewrite the blocks that were lost with it.
func (b *batch) write(retry bool) error {
	var writes []cellWrite
	var buffered file.Block
	var settle []func()
	defer func() {
		for _, done := range settle {
			done()
		}
	}()
	for _, f := range b.order {
		var previous *cell.Placement
		for _, at := range f.cells() {
			w, extra, err := b.writeCell(f, at, previous, retry)
			if w.next != nil {
				if !w.edit.deposit.dropped.Empty() {
					settle = append(settle, b.pool.unsettle(f.id)) // its frames change their meaning
				}
				writes, previous, buffered = append(writes, w), w.next, buffered+extra
			}
			if b.pool.feed(); err == nil && buffered > maxParity {
				err = b.finish(writes, retry)
				writes, buffered = writes[:0], 0
			}
			if err != nil {
				return errors.Join(fmt.Errorf("file %v: %w", f.id, err), b.pool.flush())
			}
		}
	}
	if err := b.finish(writes, retry); err != nil {
		return err
	}
	for _, f := range b.order {
		if !f.deleted {
			if err := b.pool.closeFile(f, !b.chore); err != nil {
				return err
			}
		}
	}
	return nil
}

// finish writes the queued rows, and only then lets the index name them: a
// device that has been away may hold older bytes in the same spot.
func (b *batch) finish(writes []cellWrite, retry bool) error {
	p := b.pool
	if err := p.flush(); err != nil {
		return err
	}
	b.scratch.release()
	for _, w := range writes {
		var err error
		if w.old != nil {
			err = p.setPlacement(w.old, w.next)
		} else {
			p.watches.alert(w.next.ID) // a move may have read its rows before they were written
		}
		if err == nil && !retry {
			err = p.adopt(w)
		}
		if err = errors.Join(err, p.pages.spill()); err != nil {
			return err
		}
	}
	p.publish()
	return nil
}

// adopt gives the written blocks to their layer, and takes them from the others.
func (p *Pool) adopt(w cellWrite) error {
	f, e, at := w.file, w.edit, w.entry.Cell
	old, next := e.deposit.layer, e.deposit.layer
	next.Blocks = old.Blocks.Or(e.written)
	claims, err := p.index.Claims(w.next.ID)
	if claims != nil {
		exchange(claims, old, next)
		err = p.settleClaims(w.next, claims)
	}
	err = errors.Join(err, p.putLayer(f, at, old, next, w.next))
	for _, l := range w.entry.Layers {
		if err == nil && !l.Same(old) {
			err = p.release(f, at, l, e.written, e.moves == nil && p.frozen(f, l))
		}
	}
	return errors.Join(err, p.promise(f, w.entry, w.entry.Promised.Minus(e.written), w.entry.PromisedAs))
}

// writeCell queues the rows that an edit changes, and returns the placement that
// they are for, if there are any, and the number of blocks that it has buffered.
func (b *batch) writeCell(f *openFile, at cell.Index, previous *cell.Placement, retry bool) (w cellWrite, extra file.Block, err error) {
	p, e := b.pool, f.edits[at]
	if w = (cellWrite{file: f, edit: e}); e.written.Empty() {
		return w, 0, nil
	}
	policy, err := b.policyOf(f)
	home := f.Home
	if e.moves != nil {
		policy, home = e.moves.policy, e.moves.home
	}
	switch {
	case err != nil:
	case retry:
		w.old, err = p.index.Placement(e.deposit.layer.Placement)
		if w.old == nil || w.old.Unreadable(p.liveSet()).And(e.deposit.written).Empty() {
			return w, 0, err
		}
	default:
		if w.entry, err = p.index.Range(f.id, at); err == nil {
			w.old, err = b.direct(f, w.entry, e, policy)
		}
	}
	if err != nil {
		return w, 0, err
	}
	next, changed := b.successor(w, policy, retry)
	s, extra, err := b.code(w.old, next, &e.deposit.content, changed)
	if err != nil {
		return w, 0, err
	}
	if previous == nil && at > 0 {
		previous = p.neighbour(f.id, at-1)
	}
	promised := w.entry.Promised.And(e.written).Count()
	c := p.place(s, wish{policy: policy, home: home, old: w.old, previous: previous, admitted: e.written.Count(), expendable: b.expendable(w, retry)}, promised)
	for _, piece := range c.pieces {
		next.Add(piece)
	}
	w.next = next
	if err := b.vet(w, c); err != nil {
		return cellWrite{}, 0, err
	}
	return w, extra, b.queue(w, s, c.pieces)
}

var errHomeless = fmt.Errorf("no device has room for data that was accepted: %w", file.ErrNoSpace)

// vet deals with rows that found no device, as they can when one has just failed.
// New data that nothing has vouched for is lost, and fsync says so. Rather than
// lose anything else, the pool stops.
func (b *batch) vet(w cellWrite, c *choice) error {
	e := w.edit
	if w.old != nil && c.short > 0 && w.old.Coding.HasParity() {
		readable := b.pool.view.Load().readable
		orphaned := w.next.Unreadable(readable).Minus(w.old.Unreadable(readable)).Minus(e.deposit.written)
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
func (b *batch) successor(w cellWrite, policy file.Policy, retry bool) (*cell.Placement, cell.Bits) {
	p, d := b.pool, &w.edit.deposit
	if w.old == nil {
		devices, supply, _ := p.ledger.State(space.Growing)
		coding := p.view.Load().codingFor(policy, roomy(devices, &supply))
		return &cell.Placement{ID: d.layer.Placement, Coding: coding, Packing: packing(policy), Data: d.written, Packed: d.packed}, d.written
	}
	next, changed, shape := w.old.Clone(), d.written, w.old.Shape()
	if !retry {
		changed, next.Packed = changed.Or(d.dropped), next.Packed.Minus(d.dropped.Frames()).Or(d.packed)
		if idle := next.Data.Minus(w.old.Stored(d.layer.Blocks)).Minus(next.Packed); !idle.Empty() {
			// Blocks that only parity kept need not be read to make it anew.
			changed = changed.Or(idle.And(shape.Blocks(anyShard, shape.Rows(anyShard, d.written))))
		}
	}
	next.Data, next.Lost = next.Data.Minus(changed).Or(d.written), next.Lost.Minus(changed)
	for shard := range next.Coding.Shards() {
		next.Drop(shard, cell.AllDevices, shape.Rows(shard, changed))
	}
	return next, changed
}

// code returns a sheet whose wanted and good rows are those to be written.
func (b *batch) code(old, next *cell.Placement, e *content, changed cell.Bits) (s *sheet, extra file.Block, err error) {
	s = newSheet(next, changed, &b.scratch)
	e.each(s.putBlock)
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

func (b *batch) queue(w cellWrite, s *sheet, pieces []cell.Piece) error {
	p := b.pool
	v := p.view.Load()
	// Should its devices fail before the next checkpoint, such a write would take
	// with it what fsync has vouched for, or the data that it replaces. If they are
	// all that the pool has, it would stop, and keep the last checkpoint.
	outlived := v.live.Count() > min(int(w.next.Coding.RAID.Spare)+1, w.next.Devices().Count())
	precious := b.logged[w.file.id] || outlived && w.edit.overwrites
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
	if len(r.Layers) == 0 {
		return nil
	}
	pl, _ := p.index.PlacementOf(r.Layers[0])
	return pl
}
