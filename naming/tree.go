package naming

import (
	"errors"
	"fmt"
	"slices"

	"loris/file"
)

// pageLen is how many attributes or files one call to the store lists.
const pageLen = 512

// tree reads the structures of one volume. It takes no locks. In a mount it reaches
// into the volume's snapshots too, whose files have a slot in their numbers.
type tree struct {
	store     file.Store
	volume    file.VolumeID
	snapshots *snapshotList // nil outside a mount
}

func (t tree) id(n file.Number) file.ID {
	if t.snapshots != nil && slotOf(n) != 0 {
		return t.snapshots.id(n)
	}
	return file.ID{Volume: t.volume, Number: n}
}

func (t tree) isSnapshotsFolder(n file.Number) bool {
	return t.snapshots != nil && n == snapshotsNumber
}

// damaged describes a fault in the structures of file n.
func (t tree) damaged(n file.Number, fault string) error {
	return fmt.Errorf("file %v is %w: %s", t.id(n), file.ErrCorrupt, fault)
}

// about adds the file to a decoder's error.
func (t tree) about(n file.Number, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("file %v: %w", t.id(n), err)
}

func (t tree) inode(n file.Number) (*inode, error) {
	if t.isSnapshotsFolder(n) {
		return t.snapshots.inode(), nil
	}
	value, err := t.store.GetAttr(t.id(n), inodeKey)
	if errors.Is(err, file.ErrNoAttr) {
		return nil, t.damaged(n, "it has no inode")
	}
	if err != nil {
		return nil, err
	}
	in, err := decodeInode(n, value)
	return in, t.about(n, err)
}

// namedInode returns a file's inode, or nil if the file has been removed.
func (t tree) namedInode(n file.Number) (*inode, error) {
	in, err := t.inode(n)
	if errors.Is(err, file.ErrNotFound) || err == nil && in.isOrphan() {
		return nil, nil
	}
	return in, err
}

// foldersOf returns the folders in which a file has a name.
func (t tree) foldersOf(in *inode) ([]file.Number, error) {
	folders := []file.Number{in.home.folder}
	if in.names == 1 {
		return folders, nil
	}
	err := t.scan(in.number, classLink.start(), classLink.end(), func(attr file.Attr) {
		if l, err := decodeLinkKey(attr.Key); err == nil { // Check reports the others
			folders = append(folders, l.folder)
		}
	})
	return slices.Compact(folders), err
}

// entry returns the entry of a folder under a name key or a cookie key, or
// errNoEntry.
func (t tree) entry(folder file.Number, key file.Key) (entry, error) {
	value, err := t.store.GetAttr(t.id(folder), key)
	if errors.Is(err, file.ErrNoAttr) {
		return entry{}, errNoEntry
	}
	if err != nil {
		return entry{}, err
	}
	e, err := decodeEntry(file.Attr{Key: key, Value: value})
	e.number = beside(folder, e.number)
	return e, t.about(folder, err)
}

// find returns the entry with a name, or errNoEntry.
func (t tree) find(folder file.Number, name string) (entry, error) {
	switch {
	case len(name) > maxNameLen:
		return entry{}, errNameTooLong
	case t.isSnapshotsFolder(folder):
		return t.snapshots.find(name)
	case t.snapshots != nil && folder == rootNumber && name == SnapshotsFolder:
		return entry{name: name, number: snapshotsNumber, kind: kindFolder}, nil
	}
	return t.entry(folder, nameKey(name))
}

// follow returns the entry that a link of file n stands for.
func (t tree) follow(n file.Number, l link) (entry, error) {
	e, err := t.entry(l.folder, cookieKey(l.cookie))
	if errors.Is(err, errNoEntry) || errors.Is(err, file.ErrNotFound) || err == nil && e.number != n {
		err = t.damaged(n, fmt.Sprintf("folder %v has no entry for its link", t.id(l.folder)))
	}
	return e, err
}

// entries returns up to limit entries of a folder that come after a cookie.
func (t tree) entries(folder file.Number, after cookie, limit int) ([]entry, error) {
	if t.isSnapshotsFolder(folder) {
		return t.snapshots.entries(after, limit), nil
	}
	attrs, err := t.store.ListAttrs(t.id(folder), cookieKey(after+1), classByCookie.end(), limit)
	if err != nil {
		return nil, err
	}
	entries := make([]entry, len(attrs))
	for i, attr := range attrs {
		entries[i], err = decodeEntry(attr)
		if err != nil {
			return nil, t.about(folder, err)
		}
		entries[i].number = beside(folder, entries[i].number)
	}
	return entries, nil
}

// scan visits the attributes of a file with from <= key < to.
func (t tree) scan(n file.Number, from, to file.Key, visit func(file.Attr)) error {
	for {
		attrs, err := t.store.ListAttrs(t.id(n), from, to, pageLen)
		if err != nil {
			return err
		}
		for _, attr := range attrs {
			visit(attr)
		}
		if len(attrs) < pageLen {
			return nil
		}
		from = attrs[pageLen-1].Key + "\x00"
	}
}
