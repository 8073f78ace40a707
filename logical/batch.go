package logical

import (
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// batch applies a list of changes. It changes the index as it goes, but gathers
// the writes to each cell, so that the cell is placed and coded once.
type batch struct {
	pool     *Pool
	files    map[file.ID]*openFile
	scratch  scratch
	order    []*openFile
	gathered file.Block

	chore  bool             // it changes nothing that a user sees
	replay bool             // the changes come from the intent log
	logged map[file.ID]bool // files whose writes the intent log may hold
	urgent cell.Devices     // that must commit before the batch is let go
}

func (p *Pool) newBatch() *batch {
	return &batch{pool: p, files: map[file.ID]*openFile{}, scratch: scratch{spares: &p.spares}}
}

// openFile is a file that a batch changes.
type openFile struct {
	index.File
	id      file.ID
	policy  *file.Policy // with its defaults; nil until it is needed
	edits   map[cell.Index]*edit
	counted file.Block // what its volume counts it as using
	deleted bool
}

// edit is the blocks that are written to a cell.
type edit struct {
	content
	moves *move // if the blocks are not new

	deposit    deposit
	overwrites bool // it replaces data
}

// move is a layer that gets a new placement, and keeps its birth.
type move struct {
	index.Layer
	policy file.Policy
	home   cell.Devices
}

func (b *batch) stage(changes []file.Change) error {
	for i := range changes {
		c := &changes[i]
		f, err := b.open(c)
		if err == nil {
			err = b.stageOne(f, c)
		}
		if err == nil && i%64 == 0 {
			err = b.pool.pages.spill()
		}
		if err != nil {
			return fmt.Errorf("file %v: %w", c.File, err)
		}
	}
	return nil
}

func (b *batch) open(c *file.Change) (*openFile, error) {
	f := b.files[c.File]
	if f != nil && !f.deleted {
		return f, nil
	}
	f = &openFile{id: c.File}
	b.files[c.File], b.order = f, append(b.order, f)
	if c.Kind == file.Create {
		return f, nil
	}
	var err error
	f.File, err = b.pool.index.File(c.File)
	f.counted = f.Used()
	return f, err
}

func (b *batch) stageOne(f *openFile, c *file.Change) error {
	p := b.pool
	switch c.Kind {
	case file.Create:
		for next := p.nextNumber.Load(); uint64(f.id.Number) >= next; next = p.nextNumber.Load() {
			p.nextNumber.CompareAndSwap(next, uint64(f.id.Number)+1)
		}
		return p.index.PutFile(f.id, f.File)
	case file.Delete:
		f.deleted = true
		return errors.Join(b.punch(f, file.Whole()), p.index.DeleteFile(f.id), p.index.AddUsed(f.id.Volume, -f.counted))
	case file.Write:
		f.write(c)
	case file.Punch:
		return b.punch(f, c.Span)
	case file.Reserve:
		return b.reserve(f, c.Span)
	case file.Resize:
		f.Size = c.Size
	case file.SetAttr, file.RemoveAttr:
		return b.setAttr(f, c)
	case file.Touch:
	}
	return nil
}

func (f *openFile) edit(at cell.Index) *edit {
	if f.edits == nil {
		f.edits = map[cell.Index]*edit{}
	}
	if f.edits[at] == nil {
		f.edits[at] = &edit{}
	}
	return f.edits[at]
}

func (f *openFile) write(c *file.Change) {
	for start, blocks := c.Span.Start, c.Blocks; len(blocks) > 0; {
		e, first := f.edit(cell.Of(start)), int(start%cell.Blocks)
		n := min(len(blocks), cell.Blocks-first)
		e.written, e.runs = e.written.Or(cell.Run(first, first+n)), append(e.runs, run{first, blocks[:n]})
		start, blocks = start+file.Block(n), blocks[n:]
	}
}

func (b *batch) policyOf(f *openFile) (file.Policy, error) {
	if f.policy == nil {
		policy, err := b.pool.index.Policy(f.id)
		if err != nil {
			return policy, err
		}
		policy = b.pool.view.Load().withDefaults(f.id.Volume, policy)
		f.policy = &policy
	}
	return *f.policy, nil
}

func (b *batch) setAttr(f *openFile, c *file.Change) (err error) {
	x := &b.pool.index
	var old file.Policy
	if c.Key == file.PolicyKey {
		old, _ = b.policyOf(f) // a damaged one is being replaced
	}
	if c.Kind == file.SetAttr {
		err = x.PutAttr(f.id, c.Key, c.Value)
	} else {
		err = x.DeleteAttr(f.id, c.Key)
	}
	if err != nil || c.Key != file.PolicyKey {
		return err
	}
	f.policy = nil
	next, err := b.policyOf(f)
	if err != nil {
		return err
	}
	b.pool.protect(next)
	if next.Tier != old.Tier {
		f.Home = 0
	}
	if f.Blocks+f.Reserved > 0 && !layAlike(old, next) {
		b.pool.chores.call()
		return x.SetPending(f.id, true)
	}
	return nil
}

func (b *batch) punch(f *openFile, span file.Span) error {
	for at, e := range f.edits {
		e.written = e.written.Minus(at.Within(span))
	}
	if f.Blocks+f.Reserved == 0 {
		return nil
	}
	p := b.pool
	return p.index.Ranges(f.id, span, func(r index.Range) error {
		blocks := r.Cell.Within(span)
		for _, l := range r.Layers {
			if err := p.release(f, r.Cell, l, blocks, p.frozen(f, l)); err != nil {
				return err
			}
		}
		return p.promise(f, r, r.Promised.Minus(blocks), r.PromisedAs)
	})
}

// promise changes which holes of a cell have space set aside.
func (p *Pool) promise(f *openFile, old index.Range, holes cell.Bits, raid file.RAID) error {
	f.Reserved += holes.Count() - old.Promised.Count()
	return errors.Join(p.index.SetPromised(f.id, old, holes, raid), p.pages.spill())
}

func (b *batch) reserve(f *openFile, span file.Span) error {
	p := b.pool
	policy, err := b.policyOf(f)
	if err != nil {
		return err
	}
	raid := p.view.Load().demandOf(policy.RAID)
	for at, end := cell.Cover(span); at < end; at++ {
		old, err := p.index.Range(f.id, at)
		if err != nil {
			return err
		}
		data := old.Data()
		if e := f.edits[at]; e != nil {
			data = data.Or(e.written)
		}
		if err := p.promise(f, old, old.Promised.Or(at.Within(span).Minus(data)), raid); err != nil {
			return err
		}
	}
	return nil
}

// closeFile stores what has become of a file. Unless it is a user's change, snapshots
// may see it too.
func (p *Pool) closeFile(f *openFile, byUser bool) error {
	put, grown := p.index.AmendFile, f.Used()-f.counted
	if f.counted = f.Used(); byUser {
		put = p.index.PutFile
	}
	return errors.Join(put(f.id, f.File), p.index.AddUsed(f.id.Volume, grown), p.pages.spill())
}

// cells returns the cells that the batch edits, in order.
func (f *openFile) cells() []cell.Index {
	cells := make([]cell.Index, 0, len(f.edits))
	for at := range f.edits {
		cells = append(cells, at)
	}
	slices.Sort(cells)
	return cells
}
