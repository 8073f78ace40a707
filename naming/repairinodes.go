package naming

import "loris/file"

// standInKey marks a file whose inode a repair has made up, until the repair knows the
// file's path and has reported the loss. [Check] does not pass a volume that has one.
const standInKey file.Key = "r"

// restoreFixedFiles makes the root and the orphan lists again, if they are gone.
func (r *repairer) restoreFixedFiles() {
	for n := rootNumber; n < file.FirstNumber; n++ {
		if (n == rootNumber || isOrphanList(n)) && !r.exists(n) {
			r.fix(r.mended(n, "every volume has it, so it is made again"), func(t *tx) { t.op.Create(t.id(n)) })
		}
	}
}

// restoreFile repairs what a file's own data and attributes say enough about. A file
// whose kind they do not show stays without an inode, as an entry may yet show that.
func (r *repairer) restoreFile(n file.Number) {
	if !visible(n) {
		r.removeFile(n, "no file should have its number, so it is removed")
		return
	}
	in := r.load(n)
	if in == nil {
		kind, known := r.evidentKind(n)
		if !known {
			return
		}
		in = r.standIn(n, kind)
	}
	switch in.mode.kind() {
	case kindFolder:
		r.pairEntries(in)
	case kindSymlink:
		r.repairTarget(in)
	}
}

func (r *repairer) evidentKind(n file.Number) (kind mode, known bool) {
	info, _ := r.store.Stat(r.id(n))
	switch {
	case n == rootNumber:
		return kindFolder, true
	case info != file.Info{}:
		return kindRegular, true
	case r.hasAny(n, classByName), r.hasAny(n, classByCookie):
		return kindFolder, true
	case r.has(n, targetKey):
		return kindSymlink, true
	}
	return 0, false
}

// standIn gives a file a private inode in place of its lost one. Later passes fill in
// its links and counts.
func (r *repairer) standIn(n file.Number, kind mode) *inode {
	in := r.privateInode(n, kind)
	switch {
	case n == rootNumber:
		in.names = 1
	case r.has(orphanListOf(n), orphanKey(n)): // it had been removed, and stays so
	default:
		// A link that leads nowhere keeps it from being taken for a removed file.
		in.names, in.home = 1, link{rootNumber, maxCookie}
	}
	r.fix(r.mended(n, "it gets a new inode"), func(t *tx) {
		t.putInode(in)
		t.op.SetAttr(t.id(n), standInKey, nil)
	})
	return in
}

func (r *repairer) privateInode(n file.Number, kind mode) *inode {
	at := now()
	in := &inode{number: n, mode: kind | 0o600, uid: r.uid, gid: r.gid, ctime: at, mtime: at, atime: at}
	switch kind {
	case kindFolder:
		in.mode, in.lastCookie = kind|0o700, dotDotCookie
	case kindSymlink:
		in.mode = kind | accessMask
	}
	return in
}

// reportStandIn tells of a lost inode, now that its file has a path.
func (r *repairer) reportStandIn(in *inode) {
	if !r.has(in.number, standInKey) {
		return
	}
	what := "its owner, permissions and times are lost, so it is made private"
	if in.isFolder() {
		what += "; names in it may be lost too"
	}
	f := r.lost(in.number, what)
	f.Loss = !in.isOrphan()
	r.removeAttr(f, in.number, standInKey)
}

// repairTarget removes a symbolic link whose target is not whole.
func (r *repairer) repairTarget(in *inode) {
	target, err := r.long(in.number, targetKey)
	switch {
	case err != nil, len(target) > maxTargetLen:
		r.removeFile(in.number, "the target of this symbolic link is lost, so it is removed")
	case len(target) != in.targetLen:
		in.targetLen = len(target)
		r.fix(r.mended(in.number, "the length of its target is corrected"), func(t *tx) { t.putInode(in) })
	}
}

// pruneOrphanLists leaves only removed files on the orphan lists.
func (r *repairer) pruneOrphanLists() {
	for list := firstOrphanList; list < file.FirstNumber; list++ {
		_ = r.scan(list, classLower.end(), endKey, func(attr file.Attr) {
			if !r.belongsOn(list, attr.Key) {
				r.removeAttr(r.mended(list, "a file that is no orphan is taken off this list"), list, attr.Key)
			}
		})
	}
}

func (r *repairer) belongsOn(list file.Number, key file.Key) bool {
	n, err := decodeOrphanKey(key)
	if err != nil || orphanListOf(n) != list {
		return false
	}
	in := r.load(n)
	return in != nil && in.isOrphan()
}
