package naming

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"loris/file"
)

const (
	accessACLName  = "system.posix_acl_access"
	defaultACLName = "system.posix_acl_default"
)

func isACLName(name string) bool { return name == accessACLName || name == defaultACLName }

// aclTag says whom an entry of an ACL is for. Entries are sorted by it.
type aclTag uint16

const (
	tagOwner aclTag = 1 << iota
	tagNamedUser
	tagGroup
	tagNamedGroup
	tagMask
	tagOther
)

// acl is a valid POSIX ACL, in the form that the kernel gives it:
//
//	version u32 | (tag u16 | permissions u16 | ID u32)...
type acl []byte

const (
	aclVersion   = 2
	aclHeaderLen = 4
	aclEntryLen  = 8
	aclPermAt    = 2
)

func parseACL(value []byte) (acl, bool) {
	if len(value) < aclHeaderLen || (len(value)-aclHeaderLen)%aclEntryLen != 0 ||
		binary.LittleEndian.Uint32(value) != aclVersion {
		return nil, false
	}
	const named, required = tagNamedUser | tagNamedGroup, tagOwner | tagGroup | tagOther
	var seen, last aclTag
	for e := range slices.Chunk(value[aclHeaderLen:], aclEntryLen) {
		tag, perm := aclTag(binary.LittleEndian.Uint16(e)), binary.LittleEndian.Uint16(e[aclPermAt:])
		known := tag != 0 && tag <= tagOther && tag&(tag-1) == 0
		if !known || perm > 7 || tag < last || tag == last && tag&named == 0 {
			return nil, false
		}
		seen, last = seen|tag, tag
	}
	return value, seen&required == required && (seen&named == 0 || seen&tagMask != 0)
}

// extended reports whether a says more than a mode can.
func (a acl) extended() bool { return len(a) > aclHeaderLen+3*aclEntryLen }

// modeBytes returns where the permissions that stand for the mode's owner, group
// and others are. The order of tags fixes that: the last entry but one is the
// mask if there is one, and else the group.
func (a acl) modeBytes() [3]int {
	return [3]int{aclHeaderLen + aclPermAt, len(a) - 2*aclEntryLen + aclPermAt, len(a) - aclEntryLen + aclPermAt}
}

func (a acl) mode() (m mode) {
	for _, at := range a.modeBytes() {
		m = m<<3 | mode(a[at])
	}
	return m
}

func (a acl) withMode(m mode) acl {
	a = slices.Clone(a)
	for i, at := range a.modeBytes() {
		a[at] = byte(m >> (6 - 3*i) & 7)
	}
	return a
}

// acl returns one of a file's ACLs, or nil.
func (t tree) acl(in *inode, name string) (acl, error) {
	if in.xattrList == 0 {
		return nil, nil
	}
	value, err := t.long(in.number, xattrKey(name))
	if errors.Is(err, file.ErrNoAttr) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	a, ok := parseACL(value)
	if !ok {
		return nil, t.damaged(in.number, name+" is no ACL")
	}
	return a, nil
}

func (t *tx) setACL(in *inode, name string, value []byte) error {
	a, ok := parseACL(value)
	if !ok || name == defaultACLName && !in.isFolder() {
		return fmt.Errorf("%w for %s", file.ErrInvalid, name)
	}
	if name == accessACLName {
		in.mode = in.mode&^accessMask | a.mode()
		if !a.extended() {
			return t.discardXattr(in, name)
		}
	}
	return t.setXattr(in, name, a, 0)
}

// chmod changes a file's permissions, in its ACL too.
func (t *tx) chmod(in *inode, m mode) error {
	in.mode = in.mode.kind() | m&chmodMask
	a, err := t.acl(in, accessACLName)
	if a != nil {
		t.setLong(in.number, xattrKey(accessACLName), a.withMode(m), len(a))
	}
	return err
}

// inheritACL limits a new file's permissions by its folder's default ACL, or by
// the umask if there is none.
func (t *tx) inheritACL(folder, in *inode, umask mode) error {
	a, err := t.acl(folder, defaultACLName)
	if a == nil {
		in.mode &^= umask & accessMask
		return err
	}
	in.mode &^= accessMask &^ a.mode()
	if a.extended() {
		err = t.addXattr(in, accessACLName, a.withMode(in.mode))
	}
	if err == nil && in.isFolder() {
		err = t.addXattr(in, defaultACLName, a)
	}
	return err
}
