package naming

import (
	"errors"
	"fmt"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

// fileSpec is what a request says of a new file.
type fileSpec struct {
	mode, umask mode
	owner       fuse.Owner
	device      uint32
	target      string
}

// Format gives a volume an empty root folder that uid and gid own. It does
// nothing if the volume has a root.
func Format(stack file.Stack, volume file.VolumeID, uid, gid uint32) error {
	t := tree{store: stack, volume: volume}
	if _, err := stack.Stat(t.id(rootNumber)); !errors.Is(err, file.ErrNotFound) {
		return err
	}
	at := now()
	root := inode{
		mode: kindFolder | 0o755, uid: uid, gid: gid, names: 1,
		ctime: at, mtime: at, atime: at, lastCookie: dotDotCookie,
	}
	op := file.Begin(stack)
	op.Create(t.id(rootNumber))
	op.SetAttr(t.id(rootNumber), inodeKey, root.encode())
	for i := range orphanLists {
		op.Create(t.id(firstOrphanList + i))
	}
	if err := op.Commit(); err != nil {
		return fmt.Errorf("making the root folder of volume %d: %w", volume, err)
	}
	return nil
}

func (fs *filesystem) Mknod(_ <-chan struct{}, req *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	b := fileSpec{mode: mode(req.Mode), umask: mode(req.Umask), device: req.Rdev}
	return fs.create(&req.InHeader, name, b, out)
}

func (fs *filesystem) Mkdir(_ <-chan struct{}, req *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	b := fileSpec{mode: kindFolder | mode(req.Mode)&chmodMask, umask: mode(req.Umask)}
	return fs.create(&req.InHeader, name, b, out)
}

func (fs *filesystem) Symlink(_ <-chan struct{}, h *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	if len(target) > maxTargetLen {
		return fs.status(h, errNameTooLong)
	}
	return fs.create(h, name, fileSpec{mode: kindSymlink | accessMask, target: target}, out)
}

func (fs *filesystem) create(h *fuse.InHeader, name string, b fileSpec, out *fuse.EntryOut) fuse.Status {
	b.owner = h.Owner
	return fs.status(h, fs.change(func(t *tx) error {
		folder, err := t.editFolder(subject(h))
		if err != nil {
			return err
		}
		in, err := fs.newFile(t, folder, b)
		if err != nil {
			return err
		}
		err = t.add(folder, name, in)
		t.give(in, file.Info{}, out)
		return err
	}, subject(h)))
}

func (fs *filesystem) Tmpfile(_ <-chan struct{}, req *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	parent := subject(&req.InHeader)
	b := fileSpec{mode: kindRegular | mode(req.Mode)&chmodMask, umask: mode(req.Umask), owner: req.Owner}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return fs.status(&req.InHeader, fs.change(func(t *tx) error {
		folder, err := t.inode(parent)
		if err != nil {
			return err
		}
		in, err := fs.newFile(t, folder, b)
		if err == nil {
			t.give(in, file.Info{}, &out.EntryOut)
		}
		return err
	}, parent))
}

// newFile makes a file with what it inherits from a folder. It is an orphan
// unless the operation names it. It needs no lock, as nobody else knows of it.
func (fs *filesystem) newFile(t *tx, folder *inode, b fileSpec) (*inode, error) {
	if !b.mode.valid() {
		return nil, file.ErrInvalid
	}
	id, err := fs.stack.NewID(fs.volume)
	if err != nil {
		return nil, err
	}
	in := &inode{
		number: id.Number, mode: b.mode & (kindMask | chmodMask), uid: b.owner.Uid, gid: b.owner.Gid,
		ctime: t.now, mtime: t.now, atime: t.now,
	}
	if folder.mode&setGID != 0 {
		in.gid = folder.gid
		if in.isFolder() {
			in.mode |= setGID
		}
	}
	t.op.Create(id)
	t.edited = append(t.edited, edit{inode: in})
	switch in.mode.kind() {
	case kindSymlink:
		in.targetLen = len(b.target)
		t.setLong(in.number, targetKey, []byte(b.target), 0)
		return in, nil
	case kindChar, kindBlock:
		in.device = b.device
	case kindFolder:
		in.lastCookie = dotDotCookie
	}
	if err := t.inheritPolicy(folder, in); err != nil {
		return nil, err
	}
	return in, t.inheritACL(folder, in, b.umask)
}
