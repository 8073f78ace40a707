package naming

import (
	"fmt"

	"loris/file"
)

// sharedAccess are the permissions of everyone but a file's owner. The group's bits are
// also the mask of an ACL, so without these an ACL grants nothing.
const sharedAccess mode = 0o077

// repairContents repairs a file's xattrs, its other attributes and its size.
func (r *repairer) repairContents(n file.Number) {
	in := r.load(n)
	if in == nil {
		return
	}
	r.reportStandIn(in)
	r.repairXattrs(in)
	_ = r.scan(n, "", endKey, func(attr file.Attr) { r.repairAttr(in, attr) })
	r.repairSize(in)
}

// xattrSurvey is what a file has left of its xattrs.
type xattrSurvey struct {
	broken  []string
	keptLen int // of the list of the whole ones' names
	// goneLen is the length of the names that the inode counts, but that have vanished.
	goneLen int
	access  acl // nil unless it is whole
	// accessBroken says that the access ACL is there, but cannot be used.
	accessBroken bool
}

func (r *repairer) surveyXattrs(in *inode) xattrSurvey {
	s := xattrSurvey{goneLen: in.xattrList}
	r.eachAttr(in.number, classXattr, func(attr file.Attr) {
		_, name := splitKey(attr.Key)
		s.goneLen -= len(name) + 1
		value, err := r.long(in.number, attr.Key)
		whole := err == nil && usableXattr(in, name, value) && s.keptLen+len(name)+1 <= maxXattrList
		if !whole {
			s.broken = append(s.broken, name)
			s.accessBroken = s.accessBroken || name == accessACLName
			return
		}
		s.keptLen += len(name) + 1
		if name == accessACLName {
			s.access = value
		}
	})
	return s
}

func usableXattr(in *inode, name string, value []byte) bool {
	if !isACLName(name) {
		return validXattrName(name) == nil
	}
	_, valid := parseACL(value)
	return valid && (name == accessACLName || in.isFolder())
}

// accessInDoubt reports whether a file's mode might grant more than its ACL did. An ACL
// can deny a user what the mode gives to others, and the mode shows the ACL's mask where
// the group's permissions would be.
func (s xattrSurvey) accessInDoubt(in *inode) bool {
	switch {
	case in.mode.kind() == kindSymlink && s.access == nil:
		return false
	case s.access != nil:
		return s.access.mode() != in.mode&accessMask
	}
	mayHaveHadOne := s.accessBroken || s.goneLen > len(accessACLName)
	return mayHaveHadOne && in.mode&sharedAccess != 0
}

// repairXattrs drops the xattrs that are not whole. If the access ACL may be among them,
// the same operation makes the file private.
func (r *repairer) repairXattrs(in *inode) {
	s := r.surveyXattrs(in)
	var findings []Finding
	for _, name := range s.broken {
		findings = append(findings, r.lost(in.number, fmt.Sprintf("its xattr %q is damaged, so it is removed", name)))
	}
	if s.goneLen > 0 {
		findings = append(findings, r.lost(in.number, "it has lost one or more xattrs"))
	} else if s.goneLen < 0 {
		findings = append(findings, r.mended(in.number, "its xattrs are counted again"))
	}
	inDoubt := s.accessInDoubt(in)
	if inDoubt {
		findings = append(findings, r.lost(in.number, "its ACL may be lost or wrong, so it is made private"))
		in.mode &^= sharedAccess
	}
	if len(findings) == 0 {
		return
	}
	in.xattrList = s.keptLen
	r.fixAll(findings, func(t *tx) {
		for _, name := range s.broken {
			t.op.RemoveAttr(t.id(in.number), xattrKey(name))
		}
		if inDoubt && s.access != nil {
			t.setLong(in.number, xattrKey(accessACLName), s.access.withMode(in.mode), len(s.access))
		}
		t.putInode(in)
	})
}

// repairAttr removes an attribute that a file should not have.
func (r *repairer) repairAttr(in *inode, attr file.Attr) {
	n := in.number
	switch class, _ := splitKey(attr.Key); {
	case attr.Key == file.PolicyKey:
		if _, err := file.DecodePolicy(attr.Value); err != nil {
			r.removeAttr(r.lost(n, "its policy is damaged, so it follows its volume's"), n, attr.Key)
		}
	case class == classLower, class == classXattr, attr.Key == inodeKey:
	case (class == classByName || class == classByCookie) && in.isFolder():
	case class == classLink && !in.isFolder():
	case attr.Key == targetKey && in.mode.kind() == kindSymlink:
	case class == classChunk && r.isChunkInUse(in, attr.Key):
	default:
		r.removeAttr(r.mended(n, fmt.Sprintf("its stray attribute %q is removed", attr.Key)), n, attr.Key)
	}
}

// isChunkInUse reports whether a chunk belongs to one of a file's long values.
func (r *repairer) isChunkInUse(in *inode, key file.Key) bool {
	_, rest := splitKey(key)
	if rest == "" {
		return false
	}
	owner, index := file.Key(rest[:len(rest)-1]), int(rest[len(rest)-1])
	class, _ := splitKey(owner)
	if class != classXattr && (owner != targetKey || in.mode.kind() != kindSymlink) {
		return false
	}
	length, _, err := r.head(in.number, owner)
	return err == nil && 1 <= index && index <= laterChunks(length)
}

// repairSize makes a regular file's size cover its data, and takes all data from any other.
func (r *repairer) repairSize(in *inode) {
	id := r.id(in.number)
	info, _ := r.store.Stat(id)
	if info == (file.Info{}) {
		return
	}
	if !in.isRegular() {
		r.fix(r.lost(in.number, "it has data, but is no regular file, so the data is removed"), func(t *tx) { t.op.Truncate(id, 0) })
		return
	}
	end := file.BlocksFor(info.Size)
	for {
		run, err := r.store.NextData(id, file.Span{Start: end, End: file.MaxBlock})
		if err != nil || run.Empty() {
			break
		}
		end = run.End
	}
	if end > file.BlocksFor(info.Size) {
		r.fix(r.lost(in.number, "it has data beyond its end, so it is made longer"), func(t *tx) { t.op.Extend(id, end.Bytes()) })
	}
}
