package filedata

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
)

// chunkWrite is one chunk's part in a batch.
type chunkWrite struct {
	file      *stagedFile
	edit      *edit
	policy    file.Policy
	home      chunk.Devices
	entry     index.Range
	old, next *chunk.Placement // old is nil for a new extent
	previous  *chunk.Placement // of a chunk before it in the file
	retry     bool             // it writes again what a failed device has lost
	buffered  file.Block       // the parity, and the data read for it, that it holds

	buffer   *stripe.Buffer   // with its data and parity, until those are queued
	beside   chunk.Bits       // the old data that its parity covers too
	before   *stripe.Buffer   // for that, if there is any
	punched  chunk.Bits       // by the flight that it is part of
	promised []devset.Promise // the fast devices' part of a chunk that is written ahead
}

// write carries out the edits. After a device has failed, it is called again to
// rewrite the blocks that were lost with it.
func (b *batch) write(retry bool) error {
	var writes []chunkWrite
	var buffered file.Block
	for _, f := range b.order {
		var previous *chunk.Placement
		for _, at := range f.chunks() {
			w := chunkWrite{file: f, edit: f.edits[at], previous: previous, retry: retry}
			err := b.writeChunk(&w, at)
			if err == nil && w.next != nil {
				if !w.edit.deposit.dropped.Empty() {
					defer b.m.Reads.Block(f.ID)() // its frames change their meaning
				}
				writes, previous, buffered = append(writes, w), w.next, buffered+w.buffered
				b.tx.Devices.Feed()
			}
			if err == nil && buffered > b.m.Limits.ParityBlocks {
				err = b.finish(writes)
				writes, buffered = writes[:0], 0
			}
			if err != nil {
				return errors.Join(fmt.Errorf("file %v: %w", f.ID, err), b.tx.Devices.Flush())
			}
		}
	}
	if err := b.finish(writes); err != nil {
		return err
	}
	return b.saveFiles()
}

func (b *batch) saveFiles() error {
	for _, f := range b.order {
		if f.deleted {
			continue
		}
		if err := b.contain(f.ID, f.save(b.tx, b.tx.PutFile)); err != nil {
			return err
		}
	}
	return nil
}

// finish writes the queued rows, and only then lets the index name them: a
// device that has been away may hold older bytes in the same region.
func (b *batch) finish(writes []chunkWrite) error {
	if err := b.tx.Devices.Flush(); err != nil {
		return err
	}
	b.arena.Release()
	for i := range writes {
		if err := b.name(&writes[i]); err != nil {
			return err
		}
	}
	b.tx.Publish()
	return nil
}

func (b *batch) name(w *chunkWrite) error {
	if w.old == nil {
		b.m.Watches.Alert(w.next.ID) // a move may have read its rows before they were written
	} else if err := b.tx.SetPlacement(w.old, w.next); err != nil {
		return err
	}
	if w.retry {
		return nil
	}
	if w.next.Landed {
		if err := b.noteLanding(w); err != nil {
			return err
		}
	}
	return b.adopt(w)
}

// adopt gives the written blocks to their extent, and takes them from the others.
func (b *batch) adopt(w *chunkWrite) error {
	tx, f, e, at := b.tx, w.file, w.edit, w.entry.Chunk
	old, next := e.deposit.extent, e.deposit.extent
	next.Blocks = old.Blocks.Or(e.written)
	if w.old != nil {
		if err := b.recount(w.next, old, next); err != nil {
			return err
		}
	}
	if err := f.PutExtent(tx, at, old, next, w.next); err != nil {
		return err
	}
	f.landing = w.next.Landed
	defer func() { f.landing = false }()
	for _, other := range w.entry.Extents {
		if other.Same(old) {
			continue
		}
		if err := f.Release(tx, at, other, e.written); err != nil {
			return err
		}
	}
	return f.Preallocate(tx, w.entry, w.entry.Preallocated.Minus(e.written), w.entry.PreallocatedAs)
}

// recount follows a write into an extent, whose placement needs reference counts only if
// it has some.
func (b *batch) recount(pl *chunk.Placement, old, next index.Extent) error {
	refs, err := b.tx.RefCounts(pl.ID)
	if refs == nil {
		return err
	}
	Exchange(refs, old, next)
	return StoreRefCounts(b.tx, pl, refs)
}

// writeChunk queues the rows that an edit changes. If there are any, it sets w.next.
func (b *batch) writeChunk(w *chunkWrite, at chunk.Index) error {
	w.entry.Chunk = at
	needed, err := b.locate(w)
	if err != nil { // nothing of the chunk has changed yet
		w.edit.written = chunk.Bits{}
		return b.contain(w.file.ID, err)
	}
	if !needed {
		return nil
	}
	if ahead := b.ahead[w.region()]; ahead != nil {
		w.old, w.next = ahead.old, ahead.next
		return b.claim(ahead)
	}
	b.gatherRows(w)
	if w.before != nil {
		if err := b.m.Devices.Fill([]*stripe.Buffer{w.before}, devset.Fully); err != nil {
			return err
		}
	}
	if err := b.code(w); err != nil {
		return err
	}
	pieces, err := b.place(w)
	if err != nil {
		return err
	}
	if w.old != nil {
		b.m.Watches.Alert(w.old.ID) // a read may be using its parity
	}
	for _, piece := range pieces {
		b.tx.Devices.Write(w.buffer, piece, w.file.ID)
		b.secure(w, piece)
	}
	return b.supersede(w)
}

func (w *chunkWrite) region() chunk.Region {
	return chunk.Region{File: w.file.ID, Chunk: w.entry.Chunk}
}

// place chooses devices for a write's rows, and adds them to its placement.
func (b *batch) place(w *chunkWrite) ([]chunk.Piece, error) {
	next := w.buffer.Placement
	rows := make([]chunk.Bits, next.Coding.Shards())
	for shard := range next.Coding.Shards() {
		rows[shard] = w.buffer.Good(shard)
		if shard < next.Coding.DataShards() { // and not the old data that was read for parity
			rows[shard] = w.buffer.Shape().Rows(shard, w.edit.deposit.written)
		}
	}
	if w.previous == nil && w.entry.Chunk > 0 {
		w.previous = b.placementAt(w.file.ID, w.entry.Chunk-1)
	}
	choice := b.allocate(w, placer.Write{Placement: next, Rows: rows, Old: w.old, Previous: w.previous})
	for _, piece := range choice.Pieces {
		next.Add(piece)
	}
	w.next = next
	return choice.Pieces, b.vet(w, w.buffer, choice)
}

// locate finds the policy and the old placement of a write, and reports whether there
// is anything to write.
func (b *batch) locate(w *chunkWrite) (needed bool, err error) {
	f, e, at := w.file, w.edit, w.entry.Chunk
	if e.written.Empty() {
		return false, nil
	}
	w.policy, err = f.Policy(b.tx)
	if err != nil {
		return false, err
	}
	w.home = f.Home
	if w.retry {
		w.old, err = b.tx.Placement(e.deposit.extent.Placement)
		return w.old != nil && !w.old.Unreadable(b.m.Devices.View().Online).And(e.deposit.written).Empty(), err
	}
	w.entry, err = b.tx.Range(f.ID, at)
	if err != nil {
		return false, err
	}
	if ahead := b.ahead[w.region()]; ahead != nil {
		e.deposit, e.overwrites = ahead.edit.deposit, ahead.edit.overwrites
	} else {
		w.old, err = b.direct(f, w.entry, e, w.policy)
		if w.old == nil && err == nil {
			e.deposit.extent.Placement, err = b.tx.UnusedID(f.ID, at)
		}
	}
	if err != nil {
		return false, err
	}
	for _, other := range w.entry.Extents {
		if other.Same(e.deposit.extent) || other.Blocks.And(e.written).Empty() {
			continue
		}
		if err := b.tx.CanRelease(f.ID, at, other); err != nil {
			return false, err
		}
	}
	return true, nil
}

// successor returns the placement that an edit leaves, without the rows that it
// changes, and the blocks that it changes.
func (b *batch) successor(w *chunkWrite) (*chunk.Placement, chunk.Bits) {
	d := &w.edit.deposit
	if w.old == nil {
		_, supply, _ := b.m.Space.Ledger.State(space.Growing)
		policy := w.policy
		if w.edit.lands {
			policy = placer.Landing(policy)
		}
		coding := placer.Coding(b.m.Devices.View(), policy, &supply)
		id := d.extent.Placement
		id.Chunk = w.entry.Chunk // which is all that is known of it in a flight
		return &chunk.Placement{ID: id, Coding: coding, Compressing: placer.Compresses(w.policy), Data: d.written, Compressed: d.compressed, Landed: w.edit.lands}, d.written
	}
	next, changed, shape := w.old.Clone(), d.written, w.old.Shape()
	if !w.retry {
		next.Cached = next.Cached.Without(w.edit.written)
		changed = changed.Or(d.dropped)
		next.Compressed = next.Compressed.Minus(d.dropped.Frames()).Or(d.compressed)
		if idle := next.Data.Minus(w.old.Stored(d.extent.Blocks)).Minus(next.Compressed); !idle.Empty() {
			// Blocks that only parity kept need not be read to make it anew.
			changed = changed.Or(idle.And(shape.Blocks(chunk.AnyShard, shape.Rows(chunk.AnyShard, d.written))))
		}
	}
	next.Data, next.Lost = next.Data.Minus(changed).Or(d.written), next.Lost.Minus(changed)
	for shard := range next.Coding.Shards() {
		next.Drop(shard, chunk.AllDevices, shape.Rows(shard, changed))
	}
	return next, changed
}

// gatherRows makes a write's buffer. If its parity needs old data, that is left to be read
// into w.before. It needs no Tx.
func (b *batch) gatherRows(w *chunkWrite) {
	next, changed := b.successor(w)
	data := &w.edit.deposit.content
	w.buffer = stripe.New(next, changed, b.arena)
	data.each(w.buffer.PutBlock)
	if !next.Coding.HasParity() {
		return
	}
	shape := w.buffer.Shape()
	parity := shape.Rows(chunk.AnyShard, changed).And(shape.Rows(chunk.AnyShard, next.Data))
	beside := shape.Blocks(chunk.AnyShard, parity).And(next.Data).Minus(data.written)
	if !beside.Empty() {
		w.before = stripe.New(w.old, beside, b.arena)
		w.before.WantBlocks(beside)
	}
	w.buffer.WantParity(parity)
	w.beside = beside
	w.buffered = beside.Count() + parity.Count()*file.Block(next.Coding.RAID.Spare)
}

// code works out a write's parity. It needs no Tx.
func (b *batch) code(w *chunkWrite) error {
	if !w.buffer.Coding.HasParity() {
		return nil
	}
	if w.before != nil {
		w.buffer.CopyFrom(w.before, w.beside)
	}
	return b.m.Codec.Reconstruct(w.buffer)
}

// secure has a piece's device commit before the batch is let go, if need be.
//
// Should its devices fail before the next checkpoint, such a write would take with it what
// fsync has vouched for, or the data that it replaces. If they are all that the pool has,
// it would stop, and keep the last checkpoint.
func (b *batch) secure(w *chunkWrite, piece chunk.Piece) {
	outlived := b.m.Devices.View().Online.Count() > min(int(w.next.Coding.RAID.Spare)+1, w.next.Devices().Count())
	if b.Logged[w.file.ID] || outlived && w.edit.overwrites {
		b.urgent |= piece.Device.Set()
	}
}

// supersede takes a new placement's ID, or frees what an old one no longer needs.
func (b *batch) supersede(w *chunkWrite) error {
	w.buffer, w.before = nil, nil
	if w.old == nil {
		return b.tx.SetPlacement(nil, w.next)
	}
	return b.tx.Vacate(w.old, w.next)
}
