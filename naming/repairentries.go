package naming

import (
	"fmt"

	"loris/file"
)

// pairEntries restores each form of a folder's entries from the other.
func (r *repairer) pairEntries(folder *inode) {
	last := folder.lastCookie
	for _, form := range []class{classByCookie, classByName} {
		r.eachAttr(folder.number, form, func(attr file.Attr) {
			e, kept := r.pairEntry(folder.number, form, attr)
			if kept {
				last = max(last, e.cookie)
			}
		})
	}
	if last != folder.lastCookie {
		folder.lastCookie = last
		r.fix(r.mended(folder.number, "the end of its listing is corrected"), func(t *tx) { t.putInode(folder) })
	}
}

// pairEntry gives one form of an entry its twin. It removes the form if that is damaged,
// or if another entry has the twin's place.
func (r *repairer) pairEntry(folder file.Number, form class, attr file.Attr) (e entry, kept bool) {
	e, err := decodeEntry(attr)
	if err != nil {
		// If the name is lost with it, the folder's count of entries will show that.
		r.removeAttr(r.mended(folder, "a damaged entry is removed"), folder, attr.Key)
		return e, false
	}
	twinKey := nameKey(e.name)
	if form == classByName {
		twinKey = cookieKey(e.cookie)
	}
	twin, err := r.entry(folder, twinKey)
	switch {
	case err != nil:
		r.fix(r.mended(folder, fmt.Sprintf("its entry %q is restored", e.name)), func(t *tx) { t.putEntry(folder, e) })
	case twin != e:
		r.removeAttr(r.lostAt(folder, e, "this entry contradicts another, so it is removed"), folder, attr.Key)
		return e, false
	}
	return e, true
}

// eachEntry visits the entries of a folder whose two forms have been paired.
func (r *repairer) eachEntry(folder file.Number, visit func(entry)) {
	r.eachAttr(folder, classByCookie, func(attr file.Attr) {
		if e, err := decodeEntry(attr); err == nil {
			visit(e)
		}
	})
}

// restoreLinks gives each file in a folder a link back to its entry.
func (r *repairer) restoreLinks(n file.Number) {
	if folder := r.load(n); folder != nil && folder.isFolder() {
		r.eachEntry(n, func(e entry) { r.restoreLink(n, e) })
	}
}

func (r *repairer) restoreLink(folder file.Number, e entry) {
	in := r.targetOf(e)
	if in == nil {
		return // repairListing removes the name, once the folder has a path
	}
	if e.kind != in.mode.kind() {
		e.kind = in.mode.kind()
		r.fix(r.mended(folder, fmt.Sprintf("the kind of its entry %q is corrected", e.name)), func(t *tx) { t.putEntry(folder, e) })
	}
	l := link{folder, e.cookie}
	switch {
	case in.home == l:
	case !r.holds(in.number, in.home):
		r.fix(r.mended(in.number, "its link to its folder is restored"), func(t *tx) { t.setHome(in, l) })
	case in.isFolder():
		r.removeName(folder, e, "this is a second name of a folder, so it is removed")
	case !r.has(in.number, linkKey(l)):
		r.fix(r.mended(in.number, "a link to one of its folders is restored"), func(t *tx) { t.op.SetAttr(t.id(in.number), linkKey(l), nil) })
	}
}

// targetOf returns the inode that an entry leads to, or nil if the file is gone. If only
// the inode is lost, the entry's kind restores it.
func (r *repairer) targetOf(e entry) *inode {
	in := r.load(e.number)
	switch {
	case in != nil, !r.exists(e.number):
		return in
	case e.kind == kindSymlink, e.kind == kindChar, e.kind == kindBlock:
		r.removeFile(e.number, "what this special file stood for is lost, so it is removed")
		return nil
	}
	return r.standIn(e.number, e.kind)
}

// holds reports whether a link of file n stands for an entry.
func (r *repairer) holds(n file.Number, l link) bool {
	if !l.valid() {
		return false
	}
	_, err := r.follow(n, l)
	if err != nil {
		return false
	}
	folder := r.load(l.folder)
	return folder != nil && folder.isFolder()
}

// repairListing removes the names in a folder that lead to no file, and counts the rest.
func (r *repairer) repairListing(n file.Number) {
	if folder := r.load(n); folder == nil || !folder.isFolder() {
		return
	}
	var entries int64
	var subfolders uint32
	r.eachEntry(n, func(e entry) {
		if r.removeIfDangling(n, e) {
			return
		}
		entries++
		if e.kind == kindFolder {
			subfolders++
		}
	})
	folder := r.load(n)
	if folder == nil || folder.entries == entries && folder.subfolders == subfolders {
		return
	}
	f := r.mended(n, "its entries are counted again")
	if entries < folder.entries {
		f = r.lost(n, fmt.Sprintf("this folder has lost %d of its names", folder.entries-entries))
	}
	folder.entries, folder.subfolders = entries, subfolders
	r.fix(f, func(t *tx) { t.putInode(folder) })
}

// removeIfDangling removes an entry whose file is gone. It asks for the link back, as
// lost+found may since have been given the lost file's number.
func (r *repairer) removeIfDangling(folder file.Number, e entry) (removed bool) {
	in, l := r.load(e.number), link{folder, e.cookie}
	if in != nil && (in.home == l || r.has(e.number, linkKey(l))) {
		return false
	}
	what := "this file is lost, so its name is removed"
	if e.kind == kindFolder {
		what = "this folder is lost with all the names in it, so its own is removed"
	}
	r.removeName(folder, e, what)
	return true
}

func (r *repairer) removeName(folder file.Number, e entry, why string) {
	r.fix(r.lostAt(folder, e, why), func(t *tx) {
		t.dropEntry(folder, e)
		t.countEntry(r.load(folder), e, -1)
	})
}

// putEntry stores both forms of an entry, and dropEntry removes them. Unlike attach and
// detach, they trust and change neither inode.
func (t *tx) putEntry(folder file.Number, e entry) {
	byName, byCookie := e.encode()
	t.op.SetAttr(t.id(folder), nameKey(e.name), byName)
	t.op.SetAttr(t.id(folder), cookieKey(e.cookie), byCookie)
}

func (t *tx) dropEntry(folder file.Number, e entry) {
	t.op.RemoveAttr(t.id(folder), nameKey(e.name))
	t.op.RemoveAttr(t.id(folder), cookieKey(e.cookie))
}

// countEntry adds to a folder's counts, which may be wrong, and stores its inode. The gap
// between its count and its entries stays, as that shows how many names it has lost.
// The folder is nil only after the stack has failed.
func (t *tx) countEntry(folder *inode, e entry, change int64) {
	if folder == nil {
		return
	}
	folder.entries = min(max(0, folder.entries+change), int64(maxCookie))
	if e.kind == kindFolder {
		folder.subfolders = uint32(min(max(0, int64(folder.subfolders)+change), maxLinks))
	}
	t.putInode(folder)
}

// setHome makes a link the one in a file's inode.
func (t *tx) setHome(in *inode, l link) {
	if in.isOrphan() {
		in.names = 1
		t.listOrphan(in.number, false)
	}
	in.home = l
	t.op.RemoveAttr(t.id(in.number), linkKey(l))
	t.putInode(in)
}
