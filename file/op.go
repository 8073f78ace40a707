package file

import (
	"bytes"
	"fmt"
)

// Op builds one operation. Nothing happens until Commit, which also reports
// the first error of any earlier call.
//
// Write, Truncate and Zero read the file as the store has it, so an operation
// makes at most one such call for each file, and none for a file that it creates.
type Op struct {
	store   Store
	changes []Change
	err     error
}

// Begin starts an operation on store.
func Begin(store Store) *Op { return &Op{store: store, changes: make([]Change, 0, 4)} }

// Commit applies the operation.
func (o *Op) Commit() error {
	if o.err != nil || len(o.changes) == 0 {
		return o.err
	}
	return o.store.Apply(o.changes)
}

// CommitWith applies the operation together with a clone.
func (o *Op) CommitWith(stack Stack, c Clone) error {
	if o.err != nil {
		return o.err
	}
	return stack.Clone(c, o.changes)
}

// Add adds a change as it is. Unlike Write, it can fill a file that the operation creates.
func (o *Op) Add(c Change) { o.add(c) }

// Create makes an empty file.
func (o *Op) Create(id ID) { o.add(Change{Kind: Create, File: id}) }

// Delete removes a file.
func (o *Op) Delete(id ID) { o.add(Change{Kind: Delete, File: id}) }

// Touch orders the operation after the earlier ones on a file.
func (o *Op) Touch(id ID) { o.add(Change{Kind: Touch, File: id}) }

// SetAttr sets an attribute.
func (o *Op) SetAttr(id ID, key Key, value []byte) {
	o.add(Change{Kind: SetAttr, File: id, Key: key, Value: value})
}

// RemoveAttr removes an attribute, if the file has it.
func (o *Op) RemoveAttr(id ID, key Key) { o.add(Change{Kind: RemoveAttr, File: id, Key: key}) }

// Write stores data at a byte offset, and extends the file to cover it.
func (o *Op) Write(id ID, off int64, data []byte) {
	info, ok := o.stat(id, off, int64(len(data)))
	if !ok || len(data) == 0 {
		return
	}
	first, end := Block(off/BlockSize), off+int64(len(data))
	blocks := make([][]byte, 0, BlocksFor(end)-first)
	for b := first; len(data) > 0; b++ {
		at := int(max(0, off-b.Bytes()))
		n := min(len(data), BlockSize-at)
		block := data[:n]
		if n < BlockSize {
			block = o.edge(id, b, info)
			copy(block[at:], data[:n])
		}
		blocks, data = append(blocks, block), data[n:]
	}
	o.add(WriteBlocks(id, first, blocks))
	if end > info.Size {
		o.add(Change{Kind: Resize, File: id, Size: end})
	}
}

// Truncate sets a file's size. What lay beyond it is gone.
func (o *Op) Truncate(id ID, size int64) {
	info, ok := o.stat(id, size, 0)
	if !ok {
		return
	}
	if size <= info.Size {
		o.zero(id, size, MaxSize, info)
	}
	o.add(Change{Kind: Resize, File: id, Size: size})
}

// Zero makes a byte range read as zeros, and frees the whole blocks in it. It
// leaves the size alone.
func (o *Op) Zero(id ID, off, length int64) {
	if info, ok := o.stat(id, off, length); ok {
		o.zero(id, off, off+length, info)
	}
}

// Reserve sets space aside for the holes in a byte range. It leaves the size alone.
func (o *Op) Reserve(id ID, off, length int64) {
	if _, ok := o.stat(id, off, length); ok {
		o.add(Change{Kind: Reserve, File: id, Span: Span{Block(off / BlockSize), BlocksFor(off + length)}})
	}
}

// Extend makes a file at least size bytes long.
func (o *Op) Extend(id ID, size int64) {
	if info, ok := o.stat(id, size, 0); ok && size > info.Size {
		o.add(Change{Kind: Resize, File: id, Size: size})
	}
}

func (o *Op) add(c Change) { o.changes = append(o.changes, c) }

// stat checks a byte range and describes the file that it lies in.
func (o *Op) stat(id ID, off, length int64) (info Info, ok bool) {
	switch {
	case o.err != nil:
	case off < 0 || length < 0:
		o.err = fmt.Errorf("negative offset or length: %w", ErrInvalid)
	case off > MaxSize-length:
		o.err = fmt.Errorf("file %v would be %w", id, ErrTooLarge)
	default:
		info, o.err = o.store.Stat(id)
	}
	return info, o.err == nil
}

// edge returns a copy of a block that is about to change in part.
func (o *Op) edge(id ID, b Block, info Info) []byte {
	block := make([]byte, BlockSize)
	if o.err == nil && b.Bytes() < info.Size {
		o.err = o.store.Read(id, b, [][]byte{block}, Internal)
	}
	return block
}

func (o *Op) zero(id ID, from, to int64, info Info) {
	whole := Span{BlocksFor(from), Block(to / BlockSize)}
	headEnd := min(to, whole.Start.Bytes())
	o.zeroPart(id, from, headEnd, info)
	o.zeroPart(id, max(headEnd, whole.End.Bytes()), to, info)
	if !whole.Empty() {
		o.add(Change{Kind: Punch, File: id, Span: whole})
	}
}

// zeroPart clears bytes within one block. A hole stays a hole.
func (o *Op) zeroPart(id ID, from, to int64, info Info) {
	if from >= min(to, info.Size) {
		return
	}
	b := Block(from / BlockSize)
	block := o.edge(id, b, info)
	if part := block[from-b.Bytes() : to-b.Bytes()]; bytes.Count(part, []byte{0}) < len(part) {
		clear(part)
		o.add(WriteBlocks(id, b, [][]byte{block}))
	}
}

// ReadAt reads from a byte offset up to the end of the file, and returns the
// number of bytes read.
func ReadAt(store Store, id ID, off int64, p []byte, cause Cause) (int, error) {
	info, err := store.Stat(id)
	if err != nil || off >= info.Size || len(p) == 0 {
		return 0, err
	}
	if off < 0 {
		return 0, fmt.Errorf("negative offset: %w", ErrInvalid)
	}
	n := min(int64(len(p)), info.Size-off)
	first, skip := Block(off/BlockSize), off%BlockSize
	size := BlocksFor(skip + n).Bytes()
	buf, inPlace := p, skip == 0 && size <= int64(len(p))
	if !inPlace {
		buf = make([]byte, size)
	}
	if err := store.Read(id, first, Split(buf[:size]), cause); err != nil {
		return 0, err
	}
	if !inPlace {
		copy(p[:n], buf[skip:])
	}
	return int(n), nil
}
