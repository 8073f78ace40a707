package naming

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

func (fs *filesystem) Lookup(_ <-chan struct{}, h *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if name == "." || name == ".." {
		return fs.status(h, fs.lookupHandle(subject(h), name == "..", out))
	}
	var child *node
	err := fs.nodes.shared(subject(h), func() error {
		e, err := fs.find(subject(h), name)
		if err == nil {
			// The kernel renews a name without locking its folder, so the
			// file could be removed and reaped as soon as our lock is gone.
			child = fs.nodes.hold(e.number)
		}
		return err
	})
	if errors.Is(err, errNoEntry) {
		out.EntryValid = cacheSeconds // with no node, this caches the absence
		return fuse.OK
	}
	if err != nil {
		return fs.status(h, err)
	}
	defer fs.nodes.release(child)
	// If the file has gone with its snapshot, ESTALE makes the kernel look again.
	err = fs.lookupFile(child.number, out)
	if errors.Is(err, file.ErrNotFound) && visible(fs.id(child.number).Number) {
		err = fs.damaged(child.number, "it has an entry, but is gone")
	}
	return fs.status(h, err)
}

// lookupHandle finds a file, or its parent, for a file handle. The kernel may
// have forgotten the file, and the handle may be forged.
func (fs *filesystem) lookupHandle(n file.Number, wantParent bool, out *fuse.EntryOut) error {
	if !visible(stored(n)) && n != snapshotsNumber {
		return errNoEntry
	}
	if wantParent {
		in, err := fs.inode(n)
		if err != nil {
			return err
		}
		n = in.parent()
		if n == snapshotsNumber {
			fs.anchorSnapshotsFolder()
		}
	}
	return fs.lookupFile(n, out)
}

// lookupFile hands a file to the kernel. It refuses an orphan, which may be on
// its way to the reaper.
func (fs *filesystem) lookupFile(n file.Number, out *fuse.EntryOut) error {
	return fs.nodes.shared(n, func() error {
		in, info, err := fs.stat(n)
		if err != nil {
			return err
		}
		if in.isOrphan() {
			return errNoEntry
		}
		fs.fillEntry(in, info, out)
		fs.nodes.remember(n)
		return nil
	})
}

func (fs *filesystem) Forget(nodeID, count uint64) { fs.nodes.forget(file.Number(nodeID), count) }

func (fs *filesystem) Readlink(_ <-chan struct{}, h *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := fs.long(subject(h), targetKey)
	if errors.Is(err, file.ErrNoAttr) {
		err = fs.damaged(subject(h), "it has no target")
	}
	if err != nil {
		return nil, fs.status(h, err)
	}
	fs.noteAccess(subject(h), 0)
	return target, fuse.OK
}

// The least room that an entry takes in the reply to each kind of listing.
const (
	minListed     = 32
	minListedPlus = 160
)

func (fs *filesystem) ReadDir(_ <-chan struct{}, req *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := fs.list(req, minListed)
	for _, e := range entries {
		added := out.AddDirEntry(e.dirEntry())
		if !added {
			break
		}
	}
	return fs.status(&req.InHeader, err)
}

func (fs *filesystem) ReadDirPlus(_ <-chan struct{}, req *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := fs.list(req, minListedPlus)
	for _, e := range entries {
		slot := out.AddDirLookupEntry(e.dirEntry())
		if slot == nil {
			break
		}
		if e.cookie > dotDotCookie {
			// A damaged file is listed without attributes, and fails by
			// itself when it is looked up.
			_ = fs.lookupFile(e.number, slot)
		}
	}
	return fs.status(&req.InHeader, err)
}

// list returns the next entries of a folder, "." and ".." among them.
func (fs *filesystem) list(req *fuse.ReadIn, entrySize int) (entries []entry, err error) {
	n, after := subject(&req.InHeader), cookie(min(req.Offset, uint64(maxCookie)))
	err = fs.nodes.shared(n, func() error {
		if after < dotDotCookie {
			in, err := fs.inode(n)
			if err != nil {
				return err
			}
			entries = []entry{{".", dotCookie, n, kindFolder}, {"..", dotDotCookie, in.parent(), kindFolder}}[after:]
		}
		named, err := fs.entries(n, after, min(pageLen, int(req.Size)/entrySize+1))
		entries = append(entries, named...)
		return err
	})
	if err != nil {
		return nil, err
	}
	if after == 0 && !fs.options.NoDirAtime {
		fs.noteAccess(n, req.Flags)
	}
	return entries, nil
}

func (e entry) dirEntry() fuse.DirEntry {
	return fuse.DirEntry{Name: e.name, Mode: uint32(e.kind), Ino: uint64(e.number), Off: uint64(e.cookie)}
}

// noteAccess applies the relatime rule to a file that was read with the given
// open flags.
func (fs *filesystem) noteAccess(n file.Number, openFlags uint32) {
	if !fs.options.Relatime || !fs.isWritable(n) || openFlags&syscall.O_NOATIME != 0 {
		return
	}
	if in, err := fs.inode(n); err != nil || !in.atimeDue(now()) {
		return
	}
	// A read must not fail because the pool is too full to record it.
	_ = fs.attempt(func(t *tx) error {
		in, err := t.inode(n)
		if err == nil {
			in.atime = t.now
			t.op.SetAttr(t.id(n), inodeKey, in.encode())
		}
		return err
	}, n)
}

func (in *inode) atimeDue(at timestamp) bool {
	const day = 24 * 60 * 60
	return !in.atime.after(in.mtime) || !in.atime.after(in.ctime) || in.atime.sec <= at.sec-day
}
