package filedata

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/flash"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// Store reads and writes files.
type Store struct {
	// Flash has the cached copies.
	Flash *flash.Cache

	m      *txn.Manager
	recent chunk.Devices // that took the last new chunk; under the writer lock

	writes   recentWrites
	landings landings

	searched atomic.Pointer[search] // the last search for lost files
	streamed streamed
	claims   claims
}

// New returns the store of a manager's files.
func New(m *txn.Manager) *Store { return &Store{Flash: flash.New(m), m: m} }

// Apply implements [txn.Applier].
func (s *Store) Apply(tx *txn.Tx, changes []file.Change, origin txn.Origin) error {
	b := s.newBatch(tx, origin)
	return b.run(func() error { return b.stage(changes) })
}

// batch applies a list of changes. It changes the index as it goes, but gathers
// the writes to each chunk.
type batch struct {
	*Store
	txn.Origin
	tx       *txn.Tx
	files    map[file.ID]*stagedFile
	order    []*stagedFile
	arena    *stripe.Arena
	gathered file.Block // that were read in order to be compressed again
	released int        // entries of range maps

	urgent chunk.Devices // that must commit before the batch is let go
	// ahead are the chunks that a flight has written, and that the batch has yet to name.
	ahead map[chunk.Region]*chunkWrite
}

func (s *Store) newBatch(tx *txn.Tx, origin txn.Origin) *batch {
	return &batch{Store: s, Origin: origin, tx: tx, files: map[file.ID]*stagedFile{}, arena: s.m.Codec.NewArena()}
}

// reach returns the devices that the batch may write to.
func (b *batch) reach() chunk.Devices {
	if b.tx == nil {
		return chunk.AllDevices
	}
	return b.tx.Devices.Reach()
}

// run stages changes and writes them. Overwrites are committed before it returns.
// Otherwise one failed device could lose both the new block and the old one.
func (b *batch) run(stage func() error) error {
	err := b.m.Reads.Exclude(func() error {
		if err := stage(); err != nil {
			return err
		}
		if err := b.write(false); err != nil {
			return err
		}
		return b.abandonAhead()
	})
	if err != nil {
		return err
	}
	rewrite := func() error { return b.m.Reads.Exclude(func() error { return b.write(true) }) }
	return b.tx.Secure(b.Checkpoint, func() chunk.Devices { return b.urgent }, rewrite)
}

// stagedFile is a file that a batch changes.
type stagedFile struct {
	*File
	edits   map[chunk.Index]*edit
	deleted bool
}

// edit is the blocks that are written to a chunk.
type edit struct {
	content
	lands bool // its new extent holds it as copies
	apart bool // it must get an extent of its own

	deposit    deposit
	overwrites bool // it replaces data
}

func (f *stagedFile) edit(at chunk.Index) *edit {
	if f.edits == nil {
		f.edits = map[chunk.Index]*edit{}
	}
	if f.edits[at] == nil {
		f.edits[at] = &edit{}
	}
	return f.edits[at]
}

// chunks returns the chunks that the batch edits, in order.
func (f *stagedFile) chunks() []chunk.Index {
	if len(f.edits) == 0 {
		return nil
	}
	return slices.Sorted(maps.Keys(f.edits))
}

func (f *stagedFile) write(c *file.Change) {
	for start, blocks := c.Span.Start, c.Blocks; len(blocks) > 0; {
		e, first := f.edit(chunk.Of(start)), int(start%chunk.Blocks)
		n := min(len(blocks), chunk.Blocks-first)
		e.written, e.runs = e.written.Or(chunk.Run(first, first+n)), append(e.runs, run{first, blocks[:n]})
		start, blocks = start+file.Block(n), blocks[n:]
	}
}

func (b *batch) open(id file.ID, create bool) (f *stagedFile, err error) {
	f = b.files[id]
	if f != nil && !f.deleted {
		return f, nil
	}
	f = new(stagedFile)
	if create {
		f.File = &File{ID: id}
	} else {
		f.File, err = Open(b.tx, id)
	}
	if err != nil {
		return nil, err
	}
	b.files[id], b.order = f, append(b.order, f)
	return f, nil
}

func (b *batch) stage(changes []file.Change) error {
	for i := range changes {
		c := &changes[i]
		f, err := b.open(c.File, c.Kind == file.Create)
		if err == nil {
			err = b.stageOne(f, c)
		}
		if err == nil && txn.Erases(c) {
			err = b.m.Losses.Erased(b.tx, c.File)
		}
		if err != nil {
			err = b.contain(c.File, err)
		}
		if err != nil {
			return fmt.Errorf("file %v: %w", c.File, err)
		}
	}
	return nil
}

func (b *batch) stageOne(f *stagedFile, c *file.Change) error {
	switch c.Kind {
	case file.Create:
		b.m.UseNumber(f.ID.Number)
		if b.tx.IsCut(f.ID) { // an earlier file with this ID has left entries
			f.Cut = index.CutAt(0)
		}
		err := b.tx.PutFile(f.ID, f.File.File)
		f.deleted = err != nil
		return err
	case file.Delete:
		return b.delete(f)
	case file.Write:
		if err := b.uncut(f.File, c.Span); err != nil {
			return err
		}
		f.write(c)
	case file.Punch:
		return b.punch(f, c.Span)
	case file.Reserve:
		return b.reserve(f, c.Span)
	case file.Resize:
		f.Size = c.Size
	case file.SetAttr, file.RemoveAttr:
		if c.Key == file.PolicyKey {
			return b.setPolicy(f, c)
		}
		return b.setAttr(f, c)
	case file.Touch:
	}
	return nil
}

func (b *batch) delete(f *stagedFile) error {
	if err := b.punch(f, file.Whole()); err != nil {
		return err
	}
	f.deleted = true
	if err := b.tx.DeleteFile(f.ID); err != nil {
		return err
	}
	return b.tx.AddUsed(f.ID.Volume, -f.counted)
}

func (b *batch) setAttr(f *stagedFile, c *file.Change) error {
	if c.Kind == file.SetAttr {
		return b.tx.PutAttr(f.ID, c.Key, c.Value)
	}
	return b.tx.DeleteAttr(f.ID, c.Key)
}

func (b *batch) setPolicy(f *stagedFile, c *file.Change) error {
	old, _ := f.Policy(b.tx) // a damaged one is being replaced
	if err := b.setAttr(f, c); err != nil {
		return err
	}
	f.policy = nil
	next, err := f.Policy(b.tx)
	if err != nil {
		return err
	}
	b.m.Metadata.Protect(next)
	if next.Tier != old.Tier {
		f.Home = 0
	}
	if f.Blocks+f.Reserved == 0 || placer.SameLayout(old, next) {
		return nil
	}
	b.m.Notifier.Work.Send()
	return b.tx.SetPending(f.ID, true)
}

func (b *batch) punch(f *stagedFile, span file.Span) error {
	for at, e := range f.edits {
		e.written = e.written.Minus(at.Within(span))
	}
	if f.Blocks+f.Reserved == 0 {
		return nil
	}
	return b.punchStored(f, span)
}

func (b *batch) reserve(f *stagedFile, span file.Span) error {
	if err := b.uncut(f.File, span); err != nil {
		return err
	}
	policy, err := f.Policy(b.tx)
	if err != nil {
		return err
	}
	raid := placer.Counted(b.m.Devices.View(), policy.RAID)
	for at, end := chunk.Cover(span); at < end; at++ {
		old, err := b.tx.Range(f.ID, at)
		if err != nil {
			return err
		}
		data := old.Data()
		if e := f.edits[at]; e != nil {
			data = data.Or(e.written)
		}
		if err := f.Preallocate(b.tx, old, old.Preallocated.Or(at.Within(span).Minus(data)), raid); err != nil {
			return err
		}
	}
	return nil
}
