package naming

import (
	"errors"

	"loris/file"
	"loris/internal/lib/stream"
)

// editEnds returns the folder and the file of a link.
func (r *Receiver) editEnds(l stream.Link) (folder, in *inode, err error) {
	folder, err = r.edit(l.Folder)
	if err != nil {
		return nil, nil, err
	}
	if !folder.isFolder() {
		return nil, nil, invalidf("it takes file %d for a folder", l.Folder)
	}
	in, err = r.edit(l.File)
	return folder, in, err
}

func (r *Receiver) unlink(u stream.Unlink) error {
	folder, in, err := r.editEnds(stream.Link(u))
	if err != nil {
		return err
	}
	e, err := r.entry(u.Folder, nameKey(u.Name))
	if errors.Is(err, errNoEntry) || err == nil && (e.number != u.File || e.cookie != cookie(u.Cookie)) {
		return invalidf("it removes the name %q, which file %d does not have", u.Name, u.File)
	}
	if err == nil {
		r.tx().detach(folder, e, in)
	}
	return err
}

func (r *Receiver) link(l stream.Link) error {
	folder, in, err := r.editEnds(l)
	if err != nil {
		return err
	}
	if cookie(l.Cookie) > folder.lastCookie || l.Folder == rootNumber && l.Name == SnapshotsFolder {
		return invalidf("folder %d has no place for the name %q", l.Folder, l.Name)
	}
	for _, key := range []file.Key{nameKey(l.Name), cookieKey(cookie(l.Cookie))} {
		_, err := r.entry(l.Folder, key)
		if err == nil {
			return invalidf("the name %q takes the place of another in folder %d", l.Name, l.Folder)
		}
		if !errors.Is(err, errNoEntry) {
			return err
		}
	}
	if in.isFolder() {
		if err := r.checkMove(in, folder); err != nil {
			return err
		}
	}
	r.linked = true
	return r.tx().attach(folder, l.Name, cookie(l.Cookie), in)
}

// checkMove refuses to give a folder a second name, or one within itself.
func (r *Receiver) checkMove(moved, into *inode) (err error) {
	if !moved.isOrphan() {
		return invalidf("it gives folder %d two names", moved.number)
	}
	if moved.subfolders == 0 {
		return nil
	}
	err = r.climb(into.number, func(above *inode) (bool, error) {
		if above.home.folder == moved.number {
			return false, invalidf("it moves folder %d into itself", moved.number)
		}
		return true, nil
	})
	if errors.Is(err, file.ErrNotFound) { // the climb has ended at another folder that awaits its name
		return nil
	}
	return err
}
