package naming

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

func (fs *filesystem) Read(_ <-chan struct{}, req *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	n := subject(&req.InHeader)
	length, err := file.ReadAt(fs.stack, fs.id(n), int64(req.Offset), buf, file.Requested)
	if err != nil {
		return nil, fs.status(&req.InHeader, err)
	}
	fs.noteAccess(n, req.Flags)
	return fuse.ReadResultData(buf[:length]), fuse.OK
}

func (fs *filesystem) Write(_ <-chan struct{}, req *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	n := subject(&req.InHeader)
	err := errPanicked // unless the change returns
	defer func() {
		if err != nil {
			fs.refuseWrite(req, err)
		}
	}()
	err = fs.changeData(req.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0, func(t *tx) error {
		t.op.Write(fs.id(n), int64(req.Offset), data)
		return nil
	}, n)
	if err != nil {
		return 0, fs.status(&req.InHeader, err)
	}
	return uint32(len(data)), fuse.OK
}

func (fs *filesystem) Fallocate(_ <-chan struct{}, req *fuse.FallocateIn) fuse.Status {
	n, off, length := subject(&req.InHeader), int64(req.Offset), int64(req.Length)
	action, keepSize := req.Mode&^unix.FALLOC_FL_KEEP_SIZE, req.Mode&unix.FALLOC_FL_KEEP_SIZE != 0
	punch := action == unix.FALLOC_FL_PUNCH_HOLE && keepSize
	if action != 0 && action != unix.FALLOC_FL_ZERO_RANGE && !punch {
		return fs.status(&req.InHeader, errUnsupported)
	}
	if punch { // all beyond the largest file is a hole already
		off = min(off, file.MaxSize)
		length = min(length, file.MaxSize-off)
	}
	// This request does not say whether the caller has CAP_FSETID.
	return fs.status(&req.InHeader, fs.changeData(req.Uid != 0, func(t *tx) error {
		if action != 0 {
			t.op.Zero(fs.id(n), off, length)
		}
		if !punch {
			t.op.Reserve(fs.id(n), off, length)
		}
		if !keepSize {
			t.op.Extend(fs.id(n), off+length)
		}
		return nil
	}, n))
}

// changeData changes the data of the first of some files, and with it the times
// and privileges.
func (fs *filesystem) changeData(dropSetID bool, build func(*tx) error, files ...file.Number) error {
	n := files[0]
	var modeChanged bool
	err := fs.change(func(t *tx) error {
		in, err := t.edit(n)
		if err != nil {
			return err
		}
		if err := build(t); err != nil {
			return err
		}
		in.mtime = t.now
		before := in.mode
		err = t.dropPrivileges(in, dropSetID)
		modeChanged = in.mode != before
		return err
	}, files...)
	if modeChanged {
		fs.kernel.ExpireAttr(n) // or the kernel would go on running the file setuid
	}
	return err
}

func (fs *filesystem) Fsync(_ <-chan struct{}, req *fuse.FsyncIn) fuse.Status {
	n := subject(&req.InHeader)
	if !fs.isWritable(n) {
		return fuse.OK
	}
	err := fs.stack.Sync(fs.id(n))
	if info, _ := fs.stack.Stat(fs.id(n)); info.Saved > 0 {
		fs.kernel.ExpireAttr(n) // its data may have been compressed just now
	}
	return fs.status(&req.InHeader, err)
}

func (fs *filesystem) FsyncDir(cancel <-chan struct{}, req *fuse.FsyncIn) fuse.Status {
	return fs.Fsync(cancel, req)
}
