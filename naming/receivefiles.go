package naming

import (
	"cmp"
	"errors"

	"loris/file"
	"loris/internal/lib/stream"
)

func timestampOf(t stream.Time) timestamp { return timestamp{t.Sec, t.Nsec} }

func (r *Receiver) setFile(f stream.File) error {
	open := r.reopen
	if f.New {
		open = r.create
	}
	in, oldPolicy, err := open(f)
	if err != nil {
		return err
	}
	in.mode, in.uid, in.gid, in.device, in.lastCookie = mode(f.Mode), f.UID, f.GID, f.Device, cookie(f.LastCookie)
	in.atime, in.mtime, in.ctime = timestampOf(f.Atime), timestampOf(f.Mtime), timestampOf(f.Ctime)
	t := r.tx()
	if in.mode.kind() == kindSymlink {
		in.targetLen = len(f.Target)
		t.setLong(in.number, targetKey, []byte(f.Target), 0)
	}
	switch policy := r.adapt(f.Policy); policy {
	case oldPolicy:
	case file.Policy{}:
		t.op.RemoveAttr(r.id(in.number), file.PolicyKey)
	default:
		t.op.SetAttr(r.id(in.number), file.PolicyKey, policy.Encode())
	}
	return nil
}

// create makes a file. It takes the place of one without a name that has its number.
func (r *Receiver) create(f stream.File) (*inode, file.Policy, error) {
	id := r.id(f.Number)
	_, err := r.store.Stat(id)
	if err == nil {
		err = r.deleteOrphan(f.Number)
	} else if errors.Is(err, file.ErrNotFound) {
		err = nil
	}
	if err != nil {
		return nil, file.Policy{}, err
	}
	t, in := r.tx(), &inode{number: f.Number}
	t.edited = append(t.edited, edit{inode: in})
	t.op.Create(id)
	if f.Size > 0 {
		t.op.Add(file.Change{Kind: file.Resize, File: id, Size: f.Size})
	}
	return in, file.Policy{}, nil
}

// reopen gives a file its new size, and takes away its xattrs. It returns its policy too.
func (r *Receiver) reopen(f stream.File) (in *inode, policy file.Policy, err error) {
	in, err = r.edit(f.Number)
	if err != nil {
		return nil, policy, err
	}
	t, id := r.tx(), r.id(f.Number)
	var beyond []entry
	switch {
	case in.mode.kind() != mode(f.Mode).kind():
		err = invalidf("it changes the type of file %d", f.Number)
	case in.isRegular():
		t.op.Truncate(id, f.Size)
	case in.isFolder() && cookie(f.LastCookie) < in.lastCookie:
		beyond, err = r.entries(f.Number, cookie(f.LastCookie), 1)
	}
	if len(beyond) > 0 {
		err = invalidf("it leaves no place for the entries of folder %d", f.Number)
	}
	if err != nil {
		return nil, policy, err
	}
	if in.xattrList > 0 || in.targetLen > chunkLen {
		remove := func(attr file.Attr) { t.op.RemoveAttr(id, attr.Key) }
		err = cmp.Or(r.scan(f.Number, classXattr.start(), classXattr.end(), remove), r.scan(f.Number, classChunk.start(), classChunk.end(), remove))
		in.xattrList = 0
	}
	policy, policyErr := file.PolicyOf(r.store, id)
	return in, policy, cmp.Or(err, policyErr)
}

func (r *Receiver) addXattr(n file.Number, x stream.Xattr) error {
	in, err := r.edit(n)
	if err != nil {
		return err
	}
	_, isSetting := settingOf(x.Name)
	fits := !isSetting && validXattrName(x.Name) == nil
	if isACLName(x.Name) {
		a, ok := parseACL(x.Value)
		fits = ok && (x.Name == accessACLName && a.mode() == in.mode&accessMask || x.Name == defaultACLName && in.isFolder())
	}
	if !fits || r.tx().addXattr(in, x.Name, x.Value) != nil {
		return invalidf("file %d cannot have the xattr %q", n, x.Name)
	}
	r.xattrBytes += len(x.Name) + len(x.Value)
	return nil
}

func (r *Receiver) write(n file.Number, d stream.Data) {
	whole := len(d.Bytes) - len(d.Bytes)%file.BlockSize
	blocks := file.Split(d.Bytes[:whole])
	if whole < len(d.Bytes) {
		last := make([]byte, file.BlockSize)
		copy(last, d.Bytes[whole:])
		blocks = append(blocks, last)
	}
	r.tx().op.Add(file.WriteBlocks(r.id(n), d.First, blocks))
}

// clone is no part of an operation, so it may be done again after a power cut.
func (r *Receiver) clone(n file.Number, c stream.Clone) error {
	clone := file.Clone{From: r.id(c.Source), Span: file.Span{Start: c.At, End: c.At + c.Span.Len()}, To: r.id(n), At: c.Span.Start}
	if c.InBase {
		clone.From.Volume = r.base
	}
	_, err := r.store.Stat(clone.From)
	if errors.Is(err, file.ErrNotFound) || clone.From == clone.To && !clone.Span.Intersect(c.Span).Empty() {
		return invalidf("file %d cannot share those blocks of file %d", n, c.Source)
	}
	err = r.stack.Clone(clone, nil)
	if errors.Is(err, file.ErrUnshareable) {
		return r.copyBlocks(clone)
	}
	return err
}

// copyBlocks stands in for a clone between files whose policies differ.
func (r *Receiver) copyBlocks(c file.Clone) error {
	r.tx().op.Add(file.Change{Kind: file.Punch, File: c.To, Span: c.Target()})
	buffer := make([]byte, min(c.Span.Len().Bytes(), stream.MaxData))
	for rest := c.Span; !rest.Empty(); {
		data, err := r.store.NextData(c.From, rest)
		if err != nil || data.Empty() {
			return err
		}
		data.End = min(data.End, data.Start+file.BlocksFor(int64(len(buffer))))
		blocks := file.Split(buffer[:data.Len().Bytes()])
		if err := r.store.Read(c.From, data.Start, blocks, file.Internal); err != nil {
			return err
		}
		r.tx().op.Add(file.WriteBlocks(c.To, c.At+data.Start-c.Span.Start, blocks))
		if err := r.Flush(); err != nil {
			return err
		}
		rest.Start = data.End
	}
	return nil
}
