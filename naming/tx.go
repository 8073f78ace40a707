package naming

import (
	"errors"
	"slices"

	"loris/file"
)

// tx gathers the one operation of a request. Its reads see the store as it was
// before the request.
type tx struct {
	tree
	op     *file.Op
	clone  *file.Clone // that goes with op, if any
	now    timestamp
	edited []edit
	// given is the file that the reply hands to the kernel, if any.
	given file.Number
	// orphanList is the list that the operation changes, if any. No request
	// gives or takes the last name of two files.
	orphanList file.Number
	// toRaise are the files that the operation brings into a safer folder.
	toRaise   []file.Number
	raiseMode raiseMode
}

// edit is an inode that is written back when its operation ends.
type edit struct {
	*inode
	wasOrphan bool
}

// change locks files, lets build describe an operation on them, and applies it.
// It may call build twice.
func (fs *filesystem) change(build func(*tx) error, files ...file.Number) error {
	if err := fs.apply(build, files...); err != nil {
		return err
	}
	return fs.syncIfAsked(files[0])
}

// apply is change without the wait for durability.
func (fs *filesystem) apply(build func(*tx) error, files ...file.Number) error {
	reaped := fs.reaper.reaped.Load()
	err := fs.attempt(build, files...)
	// A program that has just removed a file expects its room to be free.
	if errors.Is(err, file.ErrNoSpace) {
		reapedNow := fs.reaper.flush()
		if reapedNow != reaped {
			err = fs.attempt(build, files...)
		}
	}
	fs.raiser.noteChange()
	return err
}

func (fs *filesystem) syncIfAsked(n file.Number) error {
	if !fs.options.Sync {
		return nil
	}
	return fs.stack.Sync(fs.id(n))
}

// attempt is change without the waits.
func (fs *filesystem) attempt(build func(*tx) error, files ...file.Number) error {
	if fs.options.ReadOnly || slices.ContainsFunc(files, frozen) {
		return file.ErrReadOnly
	}
	if len(files) > 1 {
		files = slices.Clone(files)
		slices.Sort(files)
		files = slices.Compact(files)
	}
	return fs.nodes.exclusive(files, func() error {
		t := &tx{tree: fs.tree, op: file.Begin(fs.stack), now: now()}
		if err := build(t); err != nil {
			return err
		}
		if err := t.writeBack(); err != nil {
			return err
		}
		return fs.commit(t)
	})
}

func (fs *filesystem) commit(t *tx) error {
	if t.orphanList != 0 {
		lock := &fs.orphanLocks[t.orphanList-firstOrphanList]
		lock.Lock()
		defer lock.Unlock()
	}
	if t.clone != nil {
		return t.op.CommitWith(fs.stack, *t.clone) // it changes no name
	}
	if err := t.op.Commit(); err != nil {
		return err
	}
	if t.given != 0 {
		fs.nodes.remember(t.given)
	}
	for _, e := range t.edited {
		if e.isOrphan() != e.wasOrphan {
			fs.nodes.setOrphan(e.number, e.isOrphan())
		}
	}
	return nil
}

// edit returns the inode of a locked file, with a new ctime, for changing.
func (t *tx) edit(n file.Number) (*inode, error) {
	for _, e := range t.edited {
		if e.number == n {
			return e.inode, nil
		}
	}
	in, err := t.inode(n)
	if err != nil {
		return nil, err
	}
	in.ctime = t.now
	t.edited = append(t.edited, edit{in, in.isOrphan()})
	return in, nil
}

// editFolder is edit for a folder whose entries are about to change.
func (t *tx) editFolder(n file.Number) (*inode, error) {
	folder, err := t.edit(n)
	switch {
	case err != nil:
		return nil, err
	case !folder.isFolder():
		return nil, errNotFolder
	case folder.isOrphan():
		return nil, errNoEntry
	}
	folder.mtime = t.now
	return folder, nil
}

// editEntry is edit for the file that an entry leads to.
func (t *tx) editEntry(e entry) (*inode, error) {
	in, err := t.edit(e.number)
	if errors.Is(err, file.ErrNotFound) || err == nil && in.isOrphan() {
		return nil, t.damaged(e.number, "it has an entry, but is gone")
	}
	return in, err
}

// writeBack adds the edited inodes to the operation, and keeps the orphan lists
// in step with them.
func (t *tx) writeBack() error {
	for _, e := range t.edited {
		if err := t.rehome(e.inode); err != nil {
			return err
		}
		t.op.SetAttr(t.id(e.number), inodeKey, e.encode())
		if e.isOrphan() != e.wasOrphan {
			t.listOrphan(e.number, e.isOrphan())
		}
	}
	return nil
}

// listOrphan needs the operation to name the file too.
func (t *tx) listOrphan(n file.Number, listed bool) {
	t.orphanList = orphanListOf(n)
	kind := file.RemoveAttr
	if listed {
		kind = file.SetAttr
	}
	t.op.Add(file.Change{Kind: kind, File: t.id(t.orphanList), Key: orphanKey(n), For: n})
}
