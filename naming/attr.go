package naming

import (
	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

const (
	// cacheSeconds is how long the kernel may trust a reply. It sees every
	// change, so it never needs to ask again.
	cacheSeconds = 365 * 24 * 60 * 60
	// compressedSeconds takes its place for the attributes of a compressed file, whose
	// count of blocks changes when its data reaches the pool or is laid anew.
	compressedSeconds = 1
	sectorSize        = 512
	// ioSize is st_blksize, from which programs size their buffers. Each write
	// is a round trip, so a page would be too little.
	ioSize = 128 << 10
)

func (t tree) stat(n file.Number) (*inode, file.Info, error) {
	in, err := t.inode(n)
	if err != nil {
		return nil, file.Info{}, err
	}
	info, err := t.data(in)
	return in, info, err
}

// data describes a file's data. Only a regular file has any.
func (t tree) data(in *inode) (file.Info, error) {
	if !in.isRegular() {
		return file.Info{}, nil
	}
	return t.store.Stat(t.id(in.number))
}

func attrOf(in *inode, info file.Info) fuse.Attr {
	switch in.mode.kind() {
	case kindFolder:
		info.Size = file.BlockSize
	case kindSymlink:
		info.Size = int64(in.targetLen)
	}
	return fuse.Attr{
		Ino: uint64(in.number), Mode: uint32(in.mode), Nlink: in.nlink(),
		Owner: fuse.Owner{Uid: in.uid, Gid: in.gid}, Rdev: in.device,
		Size: uint64(info.Size), Blocks: uint64((info.Blocks + info.Reserved - info.Saved).Bytes() / sectorSize), Blksize: ioSize,
		Atime: uint64(in.atime.sec), Atimensec: in.atime.nsec,
		Mtime: uint64(in.mtime.sec), Mtimensec: in.mtime.nsec,
		Ctime: uint64(in.ctime.sec), Ctimensec: in.ctime.nsec,
	}
}

// attrSeconds returns how long the kernel may trust a file's attributes.
func attrSeconds(n file.Number, info file.Info) uint64 {
	switch {
	case isAllHole(info) && !frozen(n):
		return 0 // a store through a mapping may end that at any time, unseen
	case info.Unsettled:
		return compressedSeconds
	}
	return cacheSeconds
}

// fillEntry gives a generation only to a file in a snapshot: slots are used
// again, but stored numbers never are.
func (t tree) fillEntry(in *inode, info file.Info, out *fuse.EntryOut) {
	*out = fuse.EntryOut{NodeId: uint64(in.number), EntryValid: cacheSeconds, AttrValid: attrSeconds(in.number, info), Attr: attrOf(in, info)}
	if slotOf(in.number) != 0 {
		out.Generation = uint64(t.id(in.number).Volume)
	}
}

// give makes the reply hand a file to the kernel, if the operation succeeds.
func (t *tx) give(in *inode, info file.Info, out *fuse.EntryOut) {
	t.fillEntry(in, info, out)
	t.given = in.number
}

func (fs *filesystem) GetAttr(_ <-chan struct{}, req *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := subject(&req.InHeader)
	info, err := fs.fillAttr(n, out)
	if err != nil || !isAllHole(info) || !fs.isWritable(n) {
		return fs.status(&req.InHeader, err)
	}
	// tar takes a file without blocks for one hole, and reads none of it.
	flushed := fs.flushMapped(n, file.Span{End: file.BlocksFor(info.Size)}, statPatience)
	_, err = fs.fillAttr(n, out)
	if !flushed {
		out.Blocks = max(out.Blocks, file.BlockSize/sectorSize)
	}
	return fs.status(&req.InHeader, err)
}

func (fs *filesystem) fillAttr(n file.Number, out *fuse.AttrOut) (info file.Info, err error) {
	err = fs.nodes.shared(n, func() error {
		var in *inode
		in, info, err = fs.stat(n)
		if err == nil {
			out.Attr, out.AttrValid = attrOf(in, info), attrSeconds(n, info)
		}
		return err
	})
	return info, err
}

func (fs *filesystem) SetAttr(_ <-chan struct{}, req *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := subject(&req.InHeader)
	var in *inode
	err := fs.change(func(t *tx) (err error) {
		in, err = t.edit(n)
		if err != nil {
			return err
		}
		return t.setAttr(in, req)
	}, n)
	if err != nil {
		return fs.status(&req.InHeader, err)
	}
	info, err := fs.data(in)
	out.Attr, out.AttrValid = attrOf(in, info), attrSeconds(n, info)
	return fs.status(&req.InHeader, err)
}

// setAttr checks no permissions: the kernel has.
func (t *tx) setAttr(in *inode, req *fuse.SetAttrIn) error {
	has := func(bits uint32) bool { return req.Valid&bits != 0 }
	// Nothing is left of chown(-1, -1) but an empty request. The kernel lets
	// anybody send it, so only the owner's may cost the file its privileges.
	bareChown := req.Valid == 0 && (req.Caller.Uid == in.uid || req.Caller.Uid == 0)
	if !in.isFolder() && (bareChown || has(fuse.FATTR_UID|fuse.FATTR_GID|fuse.FATTR_SIZE)) {
		if err := t.dropPrivileges(in, bareChown || has(fuse.FATTR_KILL_SUIDGID)); err != nil {
			return err
		}
	}
	if has(fuse.FATTR_UID) {
		in.uid = req.Uid
	}
	if has(fuse.FATTR_GID) {
		in.gid = req.Gid
	}
	if has(fuse.FATTR_SIZE) {
		if !in.isRegular() {
			return file.ErrInvalid
		}
		t.op.Truncate(t.id(in.number), int64(req.Size))
		in.mtime = t.now
	}
	if has(fuse.FATTR_ATIME) {
		in.atime = t.timeOr(has(fuse.FATTR_ATIME_NOW), req.Atime, req.Atimensec)
	}
	if has(fuse.FATTR_MTIME) {
		in.mtime = t.timeOr(has(fuse.FATTR_MTIME_NOW), req.Mtime, req.Mtimensec)
	}
	if has(fuse.FATTR_MODE) {
		return t.chmod(in, mode(req.Mode))
	}
	return nil
}

func (t *tx) timeOr(wantNow bool, sec uint64, nsec uint32) timestamp {
	if wantNow {
		return t.now
	}
	return timestamp{int64(sec), nsec}
}

// dropPrivileges removes a file's capabilities, and its setuid and setgid bits
// too if setID says so. A setgid bit without group execution grants nothing,
// and stays.
func (t *tx) dropPrivileges(in *inode, setID bool) error {
	if setID {
		in.mode &^= setUID
		if in.mode&groupExec != 0 {
			in.mode &^= setGID
		}
	}
	return t.discardXattr(in, capabilityName)
}
