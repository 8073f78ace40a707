package cache

import (
	"slices"

	"github.com/google/btree"

	"loris/file"
)

// batch is the net effect of a series of operations. The contents of its
// blocks are in the page table.
type batch struct {
	deltas []*delta
	attrs  *btree.BTreeG[batchAttr]
	load   load
}

// delta is a batch's effect on one file, apart from its attributes.
type delta struct {
	entry   *entry
	batch   *batch
	at      int        // in the batch's deltas
	freed   file.Block // the blocks that it deletes or overwrites
	deleted bool       // the file from before the batch
	created bool       // after any deletion
	resized bool
	size    int64
	// Punches come first, so a later one is taken out of the other two sets.
	punched, reserved, written spanSet
	attrs                      int // the number in the batch's tree
	riders                     []rider
	pages                      []*page // of written, once the batch is frozen
}

// attr is an attribute's value, or the knowledge that it has none.
type attr struct {
	key    file.Key
	value  []byte
	absent bool
}

func (a attr) bytes() int { return len(a.key) + len(a.value) }

func (a attr) change(id file.ID) file.Change {
	if a.absent {
		return file.Change{Kind: file.RemoveAttr, File: id, Key: a.key}
	}
	return file.Change{Kind: file.SetAttr, File: id, Key: a.key, Value: a.value}
}

type batchAttr struct {
	id file.ID
	attr
}

func (a batchAttr) less(b batchAttr) bool {
	if a.id != b.id {
		return a.id.Compare(b.id) < 0
	}
	return a.key < b.key
}

func newBatch() *batch { return &batch{attrs: btree.NewG(16, batchAttr.less)} }

func (b *batch) empty() bool { return len(b.deltas) == 0 }

// deltaFor returns the open delta of a pinned entry, which it brings into this batch.
// It keeps the entry pinned until the batch has been drained.
func (b *batch) deltaFor(e *entry) *delta {
	if e.open == nil {
		e.open = &delta{entry: e}
		e.pins++
	}
	b.adopt(e.open)
	return e.open
}

// adopt takes a delta from the batch that has it, if any.
func (b *batch) adopt(d *delta) {
	from := d.batch
	if from == b {
		return
	}
	var attrs []attr
	if from != nil {
		attrs = from.release(d)
	}
	d.batch, d.at, b.deltas = b, len(b.deltas), append(b.deltas, d)
	b.load.add(d.load())
	for _, a := range attrs {
		b.recordAttr(d, a)
	}
}

// release takes a delta out of the batch, and returns its attributes.
func (b *batch) release(d *delta) (attrs []attr) {
	b.eachAttr(d, "", func(a attr) bool {
		attrs = append(attrs, a)
		return true
	})
	b.clearAttrs(d)
	b.load.subtract(d.load())
	last := b.deltas[len(b.deltas)-1]
	b.deltas[d.at], last.at = last, d.at
	b.deltas = b.deltas[:len(b.deltas)-1]
	return attrs
}

func (d *delta) load() load {
	runs := len(d.punched.runs) + len(d.reserved.runs) + len(d.written.runs)
	return load{pages: int(d.written.blocks), runs: runs, bytes: deltaCost + runs*runCost + len(d.riders)*attrCost, freed: d.freed}
}

// record adds a change that is not to an attribute.
func (b *batch) record(d *delta, c *file.Change) {
	b.load.subtract(d.load())
	switch c.Kind {
	case file.Create:
		d.created = true
	case file.Delete:
		b.clearAttrs(d)
		*d = delta{entry: d.entry, batch: b, at: d.at, freed: d.freed, riders: d.riders, deleted: d.deleted || !d.created}
	case file.Write:
		d.written.add(c.Span)
	case file.Punch:
		d.written.remove(c.Span)
		d.reserved.remove(c.Span)
		if !d.created {
			d.punched.add(c.Span)
		}
	case file.Reserve:
		d.reserved.add(c.Span)
	case file.Resize:
		d.resized, d.size = true, c.Size
	}
	b.load.add(d.load())
}

// recordFreed counts blocks that a delta deletes or overwrites.
func (b *batch) recordFreed(d *delta, blocks file.Block) {
	d.freed += blocks
	b.load.freed += blocks
}

func (b *batch) recordAttr(d *delta, a attr) {
	item := batchAttr{d.entry.id, a}
	if a.absent && d.created {
		b.removeAttr(d, item)
		return
	}
	old, replaced := b.attrs.ReplaceOrInsert(item)
	if replaced {
		b.load.bytes += a.bytes() - old.bytes()
	} else {
		b.load.bytes += attrCost + a.bytes()
		d.attrs++
	}
}

func (b *batch) removeAttr(d *delta, item batchAttr) {
	old, found := b.attrs.Delete(item)
	if found {
		b.load.bytes -= attrCost + old.bytes()
		d.attrs--
	}
}

func (b *batch) clearAttrs(d *delta) {
	for d.attrs > 0 {
		var first batchAttr
		b.eachAttr(d, "", func(a attr) bool {
			first = batchAttr{d.entry.id, a}
			return false
		})
		b.removeAttr(d, first)
	}
}

// eachAttr visits a delta's attributes in order from a key on, until visit
// returns false.
func (b *batch) eachAttr(d *delta, from file.Key, visit func(attr) bool) {
	if id := d.entry.id; d.attrs > 0 {
		b.attrs.AscendGreaterOrEqual(batchAttr{id, attr{key: from}}, func(a batchAttr) bool {
			return a.id == id && visit(a.attr)
		})
	}
}

// changes lists the effect of a frozen batch. It needs no lock.
func (b *batch) changes() []file.Change {
	deltas := slices.Clone(b.deltas)
	slices.SortFunc(deltas, func(x, y *delta) int { return x.entry.id.Compare(y.entry.id) })
	changes := make([]file.Change, 0, 2*len(deltas)+b.load.runs+b.attrs.Len())
	for _, d := range deltas {
		changes = d.appendChanges(changes)
		b.eachAttr(d, "", func(a attr) bool {
			changes = append(changes, a.change(d.entry.id))
			return true
		})
	}
	for _, d := range deltas {
		for _, r := range d.riders {
			changes = append(changes, r.change(r.list.id))
		}
	}
	return changes
}

func (d *delta) appendChanges(changes []file.Change) []file.Change {
	id := d.entry.id
	if d.deleted {
		changes = append(changes, file.Change{Kind: file.Delete, File: id})
	}
	if d.created {
		changes = append(changes, file.Change{Kind: file.Create, File: id})
	}
	for _, run := range d.punched.runs {
		changes = append(changes, file.Change{Kind: file.Punch, File: id, Span: run})
	}
	for _, run := range d.reserved.runs {
		changes = append(changes, file.Change{Kind: file.Reserve, File: id, Span: run})
	}
	blocks := blocksOf(d.pages)
	for _, run := range d.written.runs {
		n := run.Len()
		changes, blocks = append(changes, file.WriteBlocks(id, run.Start, blocks[:n:n])), blocks[n:]
	}
	if d.resized {
		changes = append(changes, file.Change{Kind: file.Resize, File: id, Size: d.size})
	}
	return changes
}

func blocksOf(pages []*page) [][]byte {
	blocks := make([][]byte, len(pages))
	for i, p := range pages {
		blocks[i] = p.data
	}
	return blocks
}
