package naming

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

// add gives a file a name that the folder does not have yet, last in its listing.
func (t *tx) add(folder *inode, name string, in *inode) error {
	_, err := t.find(folder.number, name)
	if err == nil {
		return file.ErrExists
	}
	if !errors.Is(err, errNoEntry) {
		return err
	}
	folder.lastCookie++
	return t.attach(folder, name, folder.lastCookie, in)
}

// attach makes an entry, and the link back to it.
func (t *tx) attach(folder *inode, name string, c cookie, in *inode) error {
	if in.names >= maxLinks || in.isFolder() && folder.nlink() >= maxLinks {
		return errTooManyLinks
	}
	e := entry{name, c, in.number, in.mode.kind()}
	if !e.valid() {
		return file.ErrInvalid
	}
	byName, byCookie := e.encode()
	t.op.SetAttr(t.id(folder.number), nameKey(name), byName)
	t.op.SetAttr(t.id(folder.number), cookieKey(c), byCookie)
	folder.entries++
	if in.isFolder() {
		folder.subfolders++
	}
	in.names++
	if l := (link{folder.number, c}); in.home == (link{}) {
		in.home = l
	} else {
		t.op.SetAttr(t.id(in.number), linkKey(l), nil)
	}
	return nil
}

// detach undoes attach.
func (t *tx) detach(folder *inode, e entry, in *inode) {
	t.op.RemoveAttr(t.id(folder.number), nameKey(e.name))
	t.op.RemoveAttr(t.id(folder.number), cookieKey(e.cookie))
	folder.entries--
	if in.isFolder() {
		folder.subfolders--
	}
	in.names--
	if l := (link{folder.number, e.cookie}); in.home == l {
		in.home = link{}
	} else {
		t.op.RemoveAttr(t.id(in.number), linkKey(l))
	}
}

// rehome moves another link into an inode that has lost its own.
func (t *tx) rehome(in *inode) error {
	if in.home != (link{}) || in.isOrphan() || in.number == rootNumber {
		return nil
	}
	attrs, err := t.store.ListAttrs(t.id(in.number), classLink.start(), classLink.end(), 1)
	if err != nil {
		return err
	}
	if len(attrs) == 0 {
		return t.damaged(in.number, "it has fewer links than its inode counts")
	}
	t.op.RemoveAttr(t.id(in.number), attrs[0].Key)
	in.home, err = decodeLinkKey(attrs[0].Key)
	return t.about(in.number, err)
}

// removable checks that a file can lose a name to a request that expects a
// folder, or expects anything else.
func removable(in *inode, wantFolder bool) error {
	switch {
	case wantFolder && !in.isFolder():
		return errNotFolder
	case !wantFolder && in.isFolder():
		return errIsFolder
	case in.entries > 0:
		return errNotEmpty
	}
	return nil
}

func (fs *filesystem) Link(_ <-chan struct{}, req *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	n, parent := file.Number(req.Oldnodeid), subject(&req.InHeader)
	return fs.status(&req.InHeader, fs.changeNames(func(t *tx) error {
		folder, err := t.editFolder(parent)
		if err != nil {
			return err
		}
		in, err := t.edit(n)
		if err != nil {
			return err
		}
		if in.isFolder() {
			return errNotPermitted
		}
		if in.home.folder != parent {
			fs.enterFolder(t, in, parent)
		}
		if err := t.add(folder, name, in); err != nil {
			return err
		}
		info, err := t.data(in)
		t.give(in, info, out)
		return err
	}, parent, n))
}

func (fs *filesystem) Unlink(_ <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	return fs.status(h, fs.remove(subject(h), name, false))
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	return fs.status(h, fs.remove(subject(h), name, true))
}

func (fs *filesystem) remove(parent file.Number, name string, wantFolder bool) error {
	e, err := fs.find(parent, name)
	if err != nil {
		return err
	}
	return fs.change(func(t *tx) error {
		folder, err := t.editFolder(parent)
		if err != nil {
			return err
		}
		in, err := t.editEntry(e)
		if err != nil {
			return err
		}
		t.detach(folder, e, in)
		return removable(in, wantFolder)
	}, parent, e.number)
}
