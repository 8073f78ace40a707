package filedata

import (
	"maps"
	"slices"
	"sync"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// markSplit lists a chunk of a file for merging. A pool without the list finds such chunks
// among all its range maps.
func markSplit(tx *txn.Tx, id file.ID, at chunk.Index) error {
	if tx.Catalog().Frozen(id.Volume) == 0 { // or it has to wait for a snapshot to go
		tx.Manager().Notifier.Mergeable.Send()
	}
	if !tx.Features.Has(record.SplitList) {
		return nil
	}
	return tx.SetSplit(index.WindowOf(id, at), true)
}

// MarkIfSplit lists a chunk for merging whose extents were stored without [File.PutExtent].
func MarkIfSplit(tx *txn.Tx, id file.ID, r index.Range) error {
	if len(r.Extents) == 0 || len(r.Extents) == 1 && r.Extents[0].Placement.Fork == 0 {
		return nil
	}
	return markSplit(tx, id, r.Chunk)
}

// markIfSplit comes before a new extent is stored. It lists the chunk if the extent will
// lie beside others, or apart from the physical file that new chunks go to.
func (f *File) markIfSplit(tx *txn.Tx, at chunk.Index, e index.Extent) error {
	if e.Placement.Fork != 0 {
		return markSplit(tx, f.ID, at)
	}
	if f.Blocks == 0 || e.Blocks == chunk.Full() {
		return nil
	}
	r, err := tx.Range(f.ID, at)
	if err != nil || r.Data().Minus(e.Blocks).Empty() {
		return err
	}
	return markSplit(tx, f.ID, at)
}

// defragmenting is the layout that brings overwritten files back together by itself.
const defragmenting = "extent"

// Strewing returns the disks of a placement that leave overwritten blocks where they land.
// None counts beside an SSD, which serves the reads and would be worn by a copy.
func Strewing(v *devset.View, pl *chunk.Placement) (disks chunk.Devices) {
	if devices := pl.Devices() & v.All; devices&v.SSDs == 0 {
		for n := range (devices &^ v.Remote).All() {
			if v.Device(n).Layout != defragmenting {
				disks |= n.Set()
			}
		}
	}
	return disks
}

const (
	// streamBlocks is the length from which a read counts as part of a stream.
	streamBlocks = chunk.Blocks / 2
	// maxStreamed is how many windows are remembered. The next stream finds the others.
	maxStreamed = 1 << 16
)

// streamed holds the windows in which a stream may have made a disk seek.
type streamed struct {
	mu      sync.Mutex // under which nothing else is taken
	windows map[index.Window]bool
}

// noteStream follows a read of a span from some buffers.
func (s *Store) noteStream(id file.ID, span file.Span, buffers []*stripe.Buffer) {
	if span.Len() < streamBlocks {
		return
	}
	var devices chunk.Devices
	v, apart := s.m.Devices.View(), false
	for _, b := range buffers {
		devices |= b.Devices()
		apart = apart || b.File(0) != buffers[0].File(0) || Strewing(v, b.Placement) != 0
	}
	if !apart || devices&^v.SSDs&^v.Remote == 0 || !s.m.Index.Catalog().Volumes[id.Volume].Writable() {
		return
	}
	s.streamed.mu.Lock()
	defer s.streamed.mu.Unlock()
	if s.streamed.windows == nil {
		s.streamed.windows = map[index.Window]bool{}
	}
	first, end := chunk.Cover(span)
	for w := index.WindowOf(id, first); w.Chunk < end && len(s.streamed.windows) < maxStreamed; w = w.Next() {
		s.streamed.windows[w] = true
	}
	s.m.Notifier.Streamed.Send()
}

// TakeStreamed returns, in order, the windows in which streams may have made a disk seek since
// the last call.
func (s *Store) TakeStreamed() []index.Window {
	s.streamed.mu.Lock()
	defer s.streamed.mu.Unlock()
	windows := slices.SortedFunc(maps.Keys(s.streamed.windows), index.Window.Compare)
	s.streamed.windows = nil
	return windows
}
