package naming

import (
	"errors"
	"fmt"

	"loris/file"
)

// maxRooted bounds the folders that a check remembers as reachable.
const maxRooted = 1 << 16

// Check verifies the inodes, entries, links, counts and xattrs of a volume that
// nothing is changing, and that the root leads to every file but the listed
// orphans. It passes each problem to report, and returns an error only if it
// could not go through all the files. It reads no file's data.
//
// Each entry is compared with its link and each link with its entry, so memory
// does not grow with the volume.
func Check(store file.Store, volume file.VolumeID, report func(problem error)) error {
	c := &checker{tree: tree{store: store, volume: volume}, report: report, rooted: map[file.Number]bool{}}
	for n := rootNumber; n < file.FirstNumber; n++ {
		if n == rootNumber || n >= firstOrphanList {
			if _, err := store.Stat(c.id(n)); errors.Is(err, file.ErrNotFound) {
				c.fault(n, "every volume has it, but it is missing")
			}
		}
	}
	for from := c.id(0); ; {
		ids, err := store.List(from, pageLen)
		if err != nil {
			return fmt.Errorf("listing the files of volume %d: %w", volume, err)
		}
		for _, id := range ids {
			c.file(id.Number)
		}
		if len(ids) < pageLen {
			return nil
		}
		from = ids[pageLen-1].Next()
	}
}

type checker struct {
	tree
	report func(error)
	rooted map[file.Number]bool
}

// tally counts what the attributes of one file hold.
type tally struct {
	links, byName, byCookie, subfolders int64
	xattrList, chunks, wantChunks       int
	targetLen                           int
}

// ok reports err, if there is one.
func (c *checker) ok(err error) bool {
	if err != nil {
		c.report(err)
	}
	return err == nil
}

func (c *checker) fault(n file.Number, fault string) { c.report(c.damaged(n, fault)) }

// has reports whether a file has an attribute. It gives the benefit of the doubt
// after reporting an error.
func (c *checker) has(n file.Number, key file.Key) bool {
	_, err := c.store.GetAttr(c.id(n), key)
	if errors.Is(err, file.ErrNoAttr) || errors.Is(err, file.ErrNotFound) {
		return false
	}
	c.ok(err)
	return true
}

func (c *checker) file(n file.Number) {
	if isOrphanList(n) {
		c.orphanList(n)
		return
	}
	if !visible(n) {
		c.fault(n, "no file should have its number")
		return
	}
	in, err := c.inode(n)
	if !c.ok(err) {
		return
	}
	var sum tally
	if c.ok(c.scan(n, "", endKey, func(attr file.Attr) { c.attr(in, attr, &sum) })) {
		c.counts(in, sum)
	}
	c.extent(in)
	c.acls(in)
	c.place(in)
}

func (c *checker) orphanList(list file.Number) {
	c.ok(c.scan(list, classLower.end(), endKey, func(attr file.Attr) {
		n, err := decodeOrphanKey(attr.Key)
		if !c.ok(c.about(list, err)) {
			return
		}
		in, err := c.inode(n)
		if errors.Is(err, file.ErrNotFound) || err == nil && (!in.isOrphan() || orphanListOf(n) != list) {
			c.fault(list, fmt.Sprintf("it lists %v, which is no orphan of its", c.id(n)))
		}
	}))
}

func (c *checker) attr(in *inode, attr file.Attr, sum *tally) {
	switch class, rest := splitKey(attr.Key); {
	case attr.Key == file.PolicyKey:
		_, err := file.DecodePolicy(attr.Value)
		c.ok(c.about(in.number, err))
	case class == classLower, attr.Key == inodeKey:
	case (class == classByName || class == classByCookie) && in.isFolder():
		c.entry(in, attr, sum)
	case class == classLink && !in.isFolder():
		sum.links++
		if l, err := decodeLinkKey(attr.Key); c.ok(c.about(in.number, err)) {
			c.link(in, l)
			if l == in.home {
				c.fault(in.number, "it has the same link twice")
			}
		}
	case class == classXattr && validXattrName(rest) == nil:
		sum.xattrList += len(rest) + 1
		c.longValue(in, attr.Key, sum)
	case attr.Key == targetKey && in.mode.kind() == kindSymlink:
		sum.targetLen = c.longValue(in, attr.Key, sum)
	case class == classChunk:
		sum.chunks++
	default:
		c.fault(in.number, fmt.Sprintf("it has the stray attribute %q", attr.Key))
	}
}

// longValue returns the length of a long value.
func (c *checker) longValue(in *inode, key file.Key, sum *tally) int {
	value, err := c.long(in.number, key)
	c.ok(err)
	sum.wantChunks += laterChunks(len(value))
	return len(value)
}

// entry verifies one form of an entry. If each name has its twin, and the two
// forms are equal in number, they pair off.
func (c *checker) entry(folder *inode, attr file.Attr, sum *tally) {
	e, err := decodeEntry(attr)
	if !c.ok(c.about(folder.number, err)) {
		return
	}
	if class, _ := splitKey(attr.Key); class == classByCookie {
		sum.byCookie++
		return
	}
	sum.byName++
	if e.kind == kindFolder {
		sum.subfolders++
	}
	fault := func(text string) { c.fault(folder.number, fmt.Sprintf("its entry %q %s", e.name, text)) }
	if twin, _ := c.tree.entry(folder.number, cookieKey(e.cookie)); twin != e || e.cookie > folder.lastCookie {
		fault("is not in its place in the listing")
	}
	in, err := c.inode(e.number)
	switch l := (link{folder.number, e.cookie}); {
	case errors.Is(err, file.ErrNotFound):
		fault("leads to no file")
	case err != nil: // reported with that file
	case in.mode.kind() != e.kind:
		fault("leads to another kind of file")
	case in.home != l && !c.has(e.number, linkKey(l)):
		fault("leads to a file with no link back")
	}
}

func (c *checker) link(in *inode, l link) {
	_, err := c.follow(in.number, l)
	c.ok(err)
}

func (c *checker) counts(in *inode, sum tally) {
	if !in.isOrphan() {
		sum.links++ // the one in the inode
	}
	for _, count := range []struct {
		what        string
		found, want int64
	}{
		{"links", sum.links, int64(in.names)},
		{"entries by name", sum.byName, in.entries},
		{"entries in its listing", sum.byCookie, in.entries},
		{"subfolders", sum.subfolders, int64(in.subfolders)},
		{"bytes of xattr names", int64(sum.xattrList), int64(in.xattrList)},
		{"bytes of target", int64(sum.targetLen), int64(in.targetLen)},
		{"chunks of long values", int64(sum.chunks), int64(sum.wantChunks)},
	} {
		if count.found != count.want {
			c.fault(in.number, fmt.Sprintf("it has %d %s, not %d", count.found, count.what, count.want))
		}
	}
}

// extent verifies that a file has no blocks that a program cannot reach.
func (c *checker) extent(in *inode) {
	info, err := c.store.Stat(c.id(in.number))
	if !c.ok(err) {
		return
	}
	if !in.isRegular() && info != (file.Info{}) {
		c.fault(in.number, "it has data, but is no regular file")
	} else if info.Blocks > 0 {
		run, err := c.store.NextData(c.id(in.number), file.Span{Start: file.BlocksFor(info.Size), End: file.MaxBlock})
		if c.ok(err) && !run.Empty() {
			c.fault(in.number, "it has data beyond its end")
		}
	}
}

func (c *checker) acls(in *inode) {
	if a, err := c.acl(in, accessACLName); c.ok(err) && a != nil && a.mode() != in.mode&accessMask {
		c.fault(in.number, "its ACL and its mode differ")
	}
	if a, err := c.acl(in, defaultACLName); c.ok(err) && a != nil && !in.isFolder() {
		c.fault(in.number, "it has a default ACL, but is no folder")
	}
}

// place verifies that a file can be found, from the root or an orphan list.
func (c *checker) place(in *inode) {
	switch {
	case in.number == rootNumber:
	case in.isOrphan():
		if !c.has(orphanListOf(in.number), orphanKey(in.number)) {
			c.fault(in.number, "it has no name, and is on no orphan list")
		}
		if in.entries > 0 {
			c.fault(in.number, "it has been removed, but is not empty")
		}
	default:
		c.link(in, in.home)
		if in.isFolder() {
			c.reach(in.number)
		}
	}
}

func (c *checker) reach(folder file.Number) {
	err := c.climb(folder, func(above *inode) (bool, error) { return !c.rooted[above.home.folder], nil })
	if errors.Is(err, file.ErrNotFound) {
		err = c.damaged(folder, "a folder above it is gone")
	}
	if !c.ok(err) {
		return
	}
	if len(c.rooted) == maxRooted {
		clear(c.rooted)
	}
	c.rooted[folder] = true
}
