package naming

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// place is one side of a rename. Its entry has only a name if the name is free.
type place struct {
	parent file.Number
	entry
}

func (p place) taken() bool { return p.number != 0 }

// move is a rename whose names have been resolved.
type move struct {
	from, to                      place
	exchange, noReplace, whiteout bool
	caller                        fuse.Owner
}

func (fs *filesystem) Rename(_ <-chan struct{}, req *fuse.RenameIn, oldName, newName string) fuse.Status {
	m, err := fs.planMove(req, oldName, newName)
	if err != nil || m.from.number == m.to.number {
		return fs.status(&req.InHeader, err)
	}
	files := []file.Number{m.from.parent, m.to.parent, m.from.number}
	if m.to.taken() {
		files = append(files, m.to.number)
	}
	moved := m.movedFolders()
	if len(moved) > 0 || m.to.kind == kindFolder || m.from.kind == kindFolder && m.to.taken() {
		files = append(files, rootNumber) // which also guards the move list
	}
	err = fs.changeNames(func(t *tx) error {
		if len(moved) > 0 {
			t.op.Touch(t.id(rootNumber))
		}
		return fs.rename(t, m)
	}, files...)
	for _, n := range moved {
		fs.kernel.ExpireContents(n) // its ".." has changed
	}
	return fs.status(&req.InHeader, err)
}

func (fs *filesystem) planMove(req *fuse.RenameIn, oldName, newName string) (m move, err error) {
	m = move{
		exchange:  req.Flags&unix.RENAME_EXCHANGE != 0,
		noReplace: req.Flags&unix.RENAME_NOREPLACE != 0,
		whiteout:  req.Flags&unix.RENAME_WHITEOUT != 0,
		caller:    req.Owner,
	}
	const known = unix.RENAME_EXCHANGE | unix.RENAME_NOREPLACE | unix.RENAME_WHITEOUT
	if req.Flags&^known != 0 || m.exchange && (m.noReplace || m.whiteout) {
		return m, file.ErrInvalid
	}
	m.from.parent, m.to.parent = subject(&req.InHeader), file.Number(req.Newdir)
	m.from.entry, err = fs.find(m.from.parent, oldName)
	if err != nil {
		return m, err
	}
	m.to.entry, err = fs.find(m.to.parent, newName)
	switch {
	case errors.Is(err, errNoEntry) && !m.exchange:
		m.to.name, err = newName, nil
	case err == nil && m.noReplace:
		err = file.ErrExists
	}
	return m, err
}

// movedFolders returns the folders that get another parent.
func (m move) movedFolders() (folders []file.Number) {
	if m.from.parent == m.to.parent {
		return nil
	}
	if m.from.kind == kindFolder {
		folders = append(folders, m.from.number)
	}
	if m.exchange && m.to.kind == kindFolder {
		folders = append(folders, m.to.number)
	}
	return folders
}

// rename gives out no new cookie where an old one will do. So a program that
// renames or replaces each file as it lists a folder meets none of them twice.
func (fs *filesystem) rename(t *tx, m move) error {
	oldFolder, err := t.editFolder(m.from.parent)
	if err != nil {
		return err
	}
	newFolder, err := t.editFolder(m.to.parent)
	if err != nil {
		return err
	}
	in, err := t.editEntry(m.from.entry)
	if err != nil {
		return err
	}
	t.detach(oldFolder, m.from.entry, in)
	c := m.to.cookie
	switch {
	case m.to.taken():
		err = t.displace(m, oldFolder, newFolder)
	case oldFolder == newFolder && !m.whiteout:
		c = m.from.cookie
	default:
		newFolder.lastCookie++
		c = newFolder.lastCookie
	}
	if err == nil && m.whiteout {
		err = fs.leaveWhiteout(t, m, oldFolder)
	}
	if err != nil {
		return err
	}
	if err := t.attach(newFolder, m.to.name, c, in); err != nil {
		return err
	}
	return fs.raiseMoved(t, m, in)
}

// raiseMoved raises the files that a rename brings into another folder. It also does so
// within a folder that is passing its level on, if a file takes over another's place
// in the listing: the raiser may be past that place already.
func (fs *filesystem) raiseMoved(t *tx, m move, in *inode) error {
	if m.from.parent == m.to.parent && (!m.to.taken() || !t.isListed(m.to.parent)) {
		return nil
	}
	fs.enterFolder(t, in, m.to.parent)
	if !m.exchange {
		return nil
	}
	other, err := t.edit(m.to.number)
	if err == nil {
		fs.enterFolder(t, other, m.from.parent)
	}
	return err
}

// displace takes the new name from the file that has it.
func (t *tx) displace(m move, oldFolder, newFolder *inode) error {
	other, err := t.editEntry(m.to.entry)
	if err != nil {
		return err
	}
	t.detach(newFolder, m.to.entry, other)
	if m.exchange {
		return t.attach(oldFolder, m.from.name, m.from.cookie, other)
	}
	return removable(other, m.from.kind == kindFolder)
}

func (fs *filesystem) leaveWhiteout(t *tx, m move, folder *inode) error {
	in, err := fs.newFile(t, folder, fileSpec{mode: kindChar, owner: m.caller})
	if err != nil {
		return err
	}
	return t.attach(folder, m.from.name, m.from.cookie, in)
}
