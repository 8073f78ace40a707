package naming

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/lib/wire"
)

// progressKey is an attribute of the root, which each operation of a resumable receive sets:
//
//	the attempt's ID varint | position
//
// It stays when the receive has ended, and means nothing to another attempt.
const progressKey file.Key = "\x00nr"

// maxPendingXattrs bounds the bytes of xattrs in one operation.
const maxPendingXattrs = 128 << 10

// Receiver applies a stream's records to a volume that nothing else uses. It works out the
// counts and links itself, and checks each record against the volume. So whatever a stream
// says, a volume is sound once [Receiver.Finish] has succeeded.
//
// A file without a name is on an orphan list meanwhile, and Finish deletes what is left there.
type Receiver struct {
	tree
	stack file.Stack
	base  file.VolumeID

	attempt file.VolumeID
	adapt   func(file.Policy) file.Policy
	cursor  stream.Cursor
	applied stream.Position // of the last record in the volume or in pending

	// pending gathers a small file's records in one operation. Its reads do not see its
	// changes, so it has at most one link.
	pending    *tx
	linked     bool
	xattrBytes int
}

// NewReceiver returns a receiver for a volume that is as a base snapshot has it, or if that
// is zero, has an empty root.
func NewReceiver(stack file.Stack, volume, base file.VolumeID) *Receiver {
	return &Receiver{tree: tree{store: stack, volume: volume}, stack: stack, base: base, adapt: func(p file.Policy) file.Policy { return p }}
}

// Adapt has each file's policy replaced by what adapt returns for it.
func (r *Receiver) Adapt(adapt func(file.Policy) file.Policy) { r.adapt = adapt }

// Resume makes the receiver keep its position in the volume under the ID of an attempt, and
// pass over the records that the same attempt has applied before.
func (r *Receiver) Resume(attempt file.VolumeID) (err error) {
	r.attempt = attempt
	r.applied, err = Progress(r.store, r.volume, attempt)
	return err
}

// Progress returns how far an attempt to receive a stream has got.
func Progress(store file.Store, volume, attempt file.VolumeID) (stream.Position, error) {
	value, err := store.GetAttr(file.ID{Volume: volume, Number: rootNumber}, progressKey)
	if errors.Is(err, file.ErrNoAttr) || errors.Is(err, file.ErrNotFound) {
		return stream.Position{}, nil
	}
	r := wire.Read(value)
	stored, position := r.Uint(uint64(attempt)), stream.DecodePosition(&r)
	if r.Done("") != nil || stored != uint64(attempt) {
		return stream.Position{}, err
	}
	return position, err
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", stream.ErrInvalid, fmt.Sprintf(format, args...))
}

// Apply takes the next record. After an error, the receiver must not be used again.
func (r *Receiver) Apply(record stream.Record) error {
	if err := r.cursor.Advance(record); err != nil {
		return err
	}
	at := r.cursor.Position()
	if at.Compare(r.applied) <= 0 {
		return nil
	}
	if !r.joins(record, at) {
		if err := r.Flush(); err != nil {
			return err
		}
	}
	var err error
	switch record := record.(type) {
	case stream.Unlink:
		err = r.unlink(record)
	case stream.File:
		err = r.setFile(record)
	case stream.Xattr:
		err = r.addXattr(at.File, record)
	case stream.Link:
		err = r.link(record)
	case stream.Data:
		r.write(at.File, record)
	case stream.Hole:
		r.tx().op.Add(file.Change{Kind: file.Punch, File: r.id(at.File), Span: record.Span})
	case stream.Clone:
		err = r.clone(at.File, record)
	}
	if err != nil {
		return err
	}
	r.applied = at
	if at.Block > 0 { // the record's bytes are about to be reused
		r.tx()
		return r.Flush()
	}
	return nil
}

// joins reports whether a record can go into the pending operation.
func (r *Receiver) joins(record stream.Record, at stream.Position) bool {
	if at.Section != r.applied.Section || at.File != r.applied.File {
		return false
	}
	switch record.(type) {
	case stream.Xattr:
		return r.xattrBytes < maxPendingXattrs
	case stream.Link:
		return !r.linked
	case stream.Data, stream.Hole:
		return true
	}
	return false
}

func (r *Receiver) tx() *tx {
	if r.pending == nil {
		r.pending, r.linked, r.xattrBytes = &tx{tree: r.tree, op: file.Begin(r.stack)}, false, 0
	}
	return r.pending
}

// Flush applies the records that are pending.
func (r *Receiver) Flush() error {
	t := r.pending
	if t == nil {
		return nil
	}
	r.pending = nil
	if err := t.writeBack(); err != nil {
		return err
	}
	if r.attempt != 0 { // which also puts the operations in one order, for a power cut
		var w wire.Writer
		w.Uint(uint64(r.attempt))
		r.applied.Encode(&w)
		t.op.SetAttr(r.id(rootNumber), progressKey, w)
	}
	return t.op.Commit()
}

// edit returns the inode of a file that a record refers to, for changing. It keeps its ctime.
func (r *Receiver) edit(n file.Number) (*inode, error) {
	t := r.tx()
	for _, e := range t.edited {
		if e.number == n {
			return e.inode, nil
		}
	}
	in, err := r.inode(n)
	if errors.Is(err, file.ErrNotFound) {
		return nil, invalidf("it refers to file %d, which is not there", n)
	}
	if err == nil {
		t.edited = append(t.edited, edit{in, in.isOrphan()})
	}
	return in, err
}

// Finish follows the last record, and deletes the files that are left without a name.
func (r *Receiver) Finish(ctx context.Context) error {
	err := r.Flush()
	for list := firstOrphanList; list < file.FirstNumber && err == nil; list++ {
		var failure error
		err = r.scan(list, classOrphan.start(), classOrphan.end(), func(attr file.Attr) {
			if failure != nil {
				return
			}
			n, err := decodeOrphanKey(attr.Key)
			if err == nil {
				err = r.deleteOrphan(n)
			}
			failure = cmp.Or(err, ctx.Err())
		})
		err = cmp.Or(failure, err)
	}
	return err
}

func (r *Receiver) deleteOrphan(n file.Number) error {
	in, err := r.inode(n)
	if err != nil {
		return err
	}
	if !in.isOrphan() || in.entries > 0 {
		return invalidf("it drops file %d, which is in use", n)
	}
	t := r.tx()
	t.op.Delete(r.id(n))
	t.listOrphan(n, false)
	return r.Flush()
}
