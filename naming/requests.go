package naming

import (
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/internal/lib/meter"
)

// Requests measures the kernel's requests to any number of mounts. Its zero value
// is ready for use.
type Requests struct {
	read, write, fsync, lookup, list, create, remove, rename, setattr meter.Meter

	failed, full, overQuota atomic.Uint64
}

// Readings returns the figures of the common kinds of request, by name.
func (r *Requests) Readings() map[string]meter.Reading {
	return map[string]meter.Reading{
		"read": r.read.Read(), "write": r.write.Read(), "fsync": r.fsync.Read(),
		"lookup": r.lookup.Read(), "list": r.list.Read(), "create": r.create.Read(),
		"remove": r.remove.Read(), "rename": r.rename.Read(), "setattr": r.setattr.Read(),
	}
}

// Errors counts the requests of any kind that the pool has let down, by errno.
func (r *Requests) Errors() map[string]uint64 {
	return map[string]uint64{"EIO": r.failed.Load(), "ENOSPC": r.full.Load(), "EDQUOT": r.overQuota.Load()}
}

func (r *Requests) countError(errno syscall.Errno) {
	switch errno {
	case syscall.EIO:
		r.failed.Add(1)
	case syscall.ENOSPC:
		r.full.Add(1)
	case syscall.EDQUOT:
		r.overQuota.Add(1)
	}
}

// timed is a filesystem whose common requests are measured.
type timed struct{ *filesystem }

func (t timed) Read(c <-chan struct{}, req *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	began, bytes := time.Now(), 0
	result, status := t.filesystem.Read(c, req, buf)
	if result != nil {
		bytes = result.Size()
	}
	t.requests.read.Since(began, int64(bytes))
	return result, status
}

func (t timed) Write(c <-chan struct{}, req *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	began := time.Now()
	bytes, status := t.filesystem.Write(c, req, data)
	t.requests.write.Since(began, int64(bytes))
	return bytes, status
}

func (t timed) Fsync(c <-chan struct{}, req *fuse.FsyncIn) fuse.Status {
	defer t.requests.fsync.Since(time.Now(), 0)
	return t.filesystem.Fsync(c, req)
}

func (t timed) FsyncDir(c <-chan struct{}, req *fuse.FsyncIn) fuse.Status {
	defer t.requests.fsync.Since(time.Now(), 0)
	return t.filesystem.FsyncDir(c, req)
}

func (t timed) Lookup(c <-chan struct{}, h *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	defer t.requests.lookup.Since(time.Now(), 0)
	return t.filesystem.Lookup(c, h, name, out)
}

func (t timed) ReadDir(c <-chan struct{}, req *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	defer t.requests.list.Since(time.Now(), 0)
	return t.filesystem.ReadDir(c, req, out)
}

func (t timed) ReadDirPlus(c <-chan struct{}, req *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	defer t.requests.list.Since(time.Now(), 0)
	return t.filesystem.ReadDirPlus(c, req, out)
}

func (t timed) Mknod(c <-chan struct{}, req *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	defer t.requests.create.Since(time.Now(), 0)
	return t.filesystem.Mknod(c, req, name, out)
}

func (t timed) Mkdir(c <-chan struct{}, req *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	defer t.requests.create.Since(time.Now(), 0)
	return t.filesystem.Mkdir(c, req, name, out)
}

func (t timed) Unlink(c <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	defer t.requests.remove.Since(time.Now(), 0)
	return t.filesystem.Unlink(c, h, name)
}

func (t timed) Rmdir(c <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	defer t.requests.remove.Since(time.Now(), 0)
	return t.filesystem.Rmdir(c, h, name)
}

func (t timed) Rename(c <-chan struct{}, req *fuse.RenameIn, oldName, newName string) fuse.Status {
	defer t.requests.rename.Since(time.Now(), 0)
	return t.filesystem.Rename(c, req, oldName, newName)
}

func (t timed) SetAttr(c <-chan struct{}, req *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	defer t.requests.setattr.Since(time.Now(), 0)
	return t.filesystem.SetAttr(c, req, out)
}
