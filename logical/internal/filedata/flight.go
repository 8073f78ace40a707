package filedata

import (
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// flight applies the slow lane's changes. It writes their data ahead, in slices: one is read
// and coded with no lock while the one before is written. Once the slow devices have
// committed, it lands: an ordinary batch changes the index, and finds its chunks written.
//
// Nothing else changes the flight's files meanwhile. A chunk that it cannot plan is left to
// that batch, which deals with the cause.
type flight struct {
	store   *Store
	origin  txn.Origin
	changes []file.Change

	// The background has these until its step has ended.
	planner *batch // without a Tx
	todo    []*chunkWrite
	slice   []*chunkWrite
	err     error

	stage    flightStage
	ahead    map[chunk.Region]*chunkWrite
	last     *chunkWrite   // that was placed
	targets  chunk.Devices // the slow ones
	writing  devset.Pending
	arena    *stripe.Arena // of the slice that is being written
	unblocks []func()
}

type flightStage uint8

const (
	grounded flightStage = iota
	writing
	committing
)

// Launch implements [txn.Applier].
func (s *Store) Launch(changes []file.Change, origin txn.Origin) txn.Deferred {
	return &flight{
		store: s, origin: origin, changes: changes, planner: s.newBatch(nil, origin),
		ahead: map[chunk.Region]*chunkWrite{}, arena: s.m.Codec.NewArena(),
	}
}

// Advance implements [txn.Deferred].
func (f *flight) Advance(tx *txn.Tx) (wait func(), err error) {
	switch f.stage {
	case grounded:
		f.stage = writing
		return background(func() {
			f.todo = f.planner.survey(f.changes)
			f.prepareSlice()
		}), nil
	case writing:
		wait, err = f.writeSlice(tx)
		if err != nil {
			_ = tx.Devices.Flush() // whose buffers are about to go
		}
		return wait, err
	default:
		return nil, f.land(tx)
	}
}

// background starts work, and returns a function that waits for it.
func background(work func()) (wait func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	return func() { <-done }
}

// prepareSlice reads and codes the next chunks. It runs in the background.
func (f *flight) prepareSlice() {
	b := f.planner
	var reads []*stripe.Buffer
	var blocks file.Block
	f.slice, b.gathered = nil, 0
	for len(f.todo) > 0 && blocks < b.m.Limits.ParityBlocks && len(f.slice) < b.m.Limits.MoveChunks/4+1 {
		w := f.todo[0]
		f.todo = f.todo[1:]
		if b.plan(w) != nil {
			continue
		}
		b.gatherRows(w)
		f.slice, blocks = append(f.slice, w), blocks+w.edit.written.Count()+w.buffered
		if w.before != nil {
			reads = append(reads, w.before)
		}
	}
	f.err = b.m.Devices.Fill(reads, devset.Fully)
	for i := 0; i < len(f.slice) && f.err == nil; i++ {
		f.err = b.code(f.slice[i])
	}
}

// writeSlice sends the prepared chunks to the slow devices, and starts what comes next.
func (f *flight) writeSlice(tx *txn.Tx) (wait func(), err error) {
	if f.err != nil {
		return nil, f.err
	}
	b, slow := f.store.newBatch(tx, f.origin), tx.SlowDevices()
	for _, w := range f.slice {
		if err := f.writeChunk(b, w, slow); err != nil {
			return nil, err
		}
	}
	if len(f.todo) == 0 {
		f.stage = committing
		return tx.Devices.StartCommit(f.targets, false).Wait, nil
	}
	earlier := f.writing
	f.writing = tx.Devices.Send()
	f.arena, f.planner.arena = f.planner.arena, f.arena
	return background(func() {
		earlier.Wait()
		f.planner.arena.Release()
		f.prepareSlice()
	}), nil
}

func (f *flight) writeChunk(b *batch, w *chunkWrite, slow chunk.Devices) error {
	if !b.confirm(w) {
		return nil
	}
	if f.last != nil && f.last.file == w.file {
		w.previous = f.last.next
	}
	pieces, err := b.place(w)
	if err != nil {
		return err
	}
	f.keepReadersOut(w)
	// A fast device may commit at any time, so it gets nothing that the index does not name.
	for _, piece := range pieces {
		if slow.Has(piece.Device) {
			b.tx.Devices.WriteAhead(w.buffer, piece, w.file.ID)
			f.targets |= piece.Device.Set()
		} else {
			w.promised = append(w.promised, b.tx.Devices.Promise(w.buffer, piece, w.file.ID))
		}
	}
	w.buffer, w.before = nil, nil
	f.ahead[w.region()], f.last = w, w
	return nil
}

// keepReadersOut guards the reads that an overwrite could mislead: those that use its
// parity or its compressed frames. The cache serves the written blocks themselves.
func (f *flight) keepReadersOut(w *chunkWrite) {
	m, reframes := f.store.m, !w.edit.deposit.dropped.Empty()
	if w.old == nil || !reframes && !w.old.Coding.HasParity() {
		return
	}
	if reframes {
		f.unblocks = append(f.unblocks, m.Reads.Block(w.file.ID))
	}
	_ = m.Reads.Exclude(func() error {
		m.Watches.Tear(w.old.ID)
		return nil
	})
}

func (f *flight) letReadersIn() {
	f.store.m.Watches.Untear()
	for _, unblock := range f.unblocks {
		unblock()
	}
}

// land changes the index. If that fails, the overwritten chunks stay torn.
func (f *flight) land(tx *txn.Tx) error {
	if err := tx.Devices.Flush(); err != nil {
		return err
	}
	f.arena.Release()
	f.planner.arena.Release()
	b := f.store.newBatch(tx, f.origin)
	b.ahead = f.ahead
	if err := b.run(func() error { return b.stage(f.changes) }); err != nil {
		return err
	}
	f.letReadersIn()
	return nil
}

// confirm gives a planned write its ID, or checks that its old placement has stayed as it
// was, although another owner may have left it or a cached copy have joined it.
func (b *batch) confirm(w *chunkWrite) bool {
	if w.old != nil {
		b.tx.Devices.ReserveID(w.old.ID)
		now, err := b.tx.Placement(w.old.ID)
		return err == nil && now != nil && slices.Equal(now.Encode(), w.old.Encode())
	}
	id, err := b.tx.UnusedID(w.file.ID, w.entry.Chunk)
	if err != nil {
		return false
	}
	w.edit.deposit.extent.Placement, w.buffer.ID = id, id
	b.tx.Devices.ReserveID(id)
	return true
}

// claim takes on a chunk that a flight has written.
func (b *batch) claim(w *chunkWrite) error {
	delete(b.ahead, w.region())
	b.fulfil(w)
	return b.supersede(w)
}

func (b *batch) fulfil(w *chunkWrite) {
	for _, promise := range w.promised {
		b.tx.Devices.Fulfil(promise)
		b.secure(w, promise.Piece)
	}
}

// abandonAhead ends a landing. It deals with the chunks that were written for files whose
// changes have since met damage: overwritten rows need their new placement all the same.
func (b *batch) abandonAhead() error {
	if b.ahead == nil {
		return nil
	}
	defer b.tx.Devices.Named()
	for _, region := range slices.SortedFunc(maps.Keys(b.ahead), chunk.Region.Compare) {
		w := b.ahead[region]
		b.fulfil(w)
		if err := b.tx.Devices.Flush(); err != nil {
			return err
		}
		if err := b.contain(region.File, b.abandon(w)); err != nil {
			return err
		}
	}
	b.ahead = nil
	return nil
}

func (b *batch) abandon(w *chunkWrite) error {
	if w.old == nil {
		return b.tx.Vacate(w.next, nil)
	}
	if err := b.tx.SetPlacement(w.old, w.next); err != nil {
		return err
	}
	return b.tx.Vacate(w.old, w.next)
}
