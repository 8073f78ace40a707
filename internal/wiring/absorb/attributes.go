package absorb

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
	maxXattr   = 64 << 10
)

// xattrs are a file's extended attributes by name, with its ACLs.
type xattrs map[string]string

func isACL(name string) bool { return name == accessACL || name == defaultACL }

// isPolicy reports whether an xattr only tells a filesystem how to store the file.
func isPolicy(name string) bool {
	return strings.HasPrefix(name, "user.loris.") || strings.HasPrefix(name, "btrfs.")
}

func (n *node) xattrs() (xattrs, error) {
	length, err := unix.Listxattr(n.handle(), nil)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	if err != nil || length == 0 {
		return nil, err
	}
	buffer := make([]byte, maxXattr)
	length, err = unix.Listxattr(n.handle(), buffer)
	if err != nil {
		return nil, err
	}
	found := xattrs{}
	for name := range strings.SplitSeq(string(buffer[:length]), "\x00") {
		if name == "" || isPolicy(name) {
			continue
		}
		length, err = unix.Getxattr(n.handle(), name, buffer)
		if err != nil {
			return nil, fmt.Errorf("xattr %s: %w", name, err)
		}
		found[name] = string(buffer[:length])
	}
	return found, nil
}

func (n *node) setXattr(name, value string) error {
	if err := unix.Setxattr(n.handle(), name, []byte(value), 0); err != nil {
		return fmt.Errorf("xattr %s: %w", name, err)
	}
	return nil
}

func xattrsOf(from, to *node) (want, have xattrs, err error) {
	want, err = from.xattrs()
	if err != nil {
		return nil, nil, unreadable(err)
	}
	have, err = to.xattrs()
	return want, have, err
}

// copyAttributes gives a new file the owner, xattrs, mode and times of another. The order
// matters: chown drops capabilities and setuid, and an ACL may take away the right to set xattrs.
func copyAttributes(from, to *node) error {
	want, have, err := xattrsOf(from, to)
	if err != nil {
		return err
	}
	if from.Uid != to.Uid || from.Gid != to.Gid {
		if err := unix.Fchownat(to.fd, "", int(from.Uid), int(from.Gid), unix.AT_EMPTY_PATH); err != nil {
			return fmt.Errorf("owner %d:%d: %w", from.Uid, from.Gid, err)
		}
	}
	if err := addXattrs(to, want, nil); err != nil {
		return err
	}
	if err := replaceACLs(to, want, have); err != nil {
		return err
	}
	if from.kind() != unix.S_IFLNK {
		if err := unix.Chmod(to.handle(), from.permissions()); err != nil {
			return err
		}
	}
	return copyTimes(from, to)
}

// addXattrs sets those that a file lacks, but for ACLs.
func addXattrs(to *node, want, have xattrs) error {
	for name, value := range want {
		if _, present := have[name]; present || isACL(name) {
			continue
		}
		if err := to.setXattr(name, value); err != nil {
			return err
		}
	}
	return nil
}

// replaceACLs also removes those that a new file has inherited from its folder.
func replaceACLs(to *node, want, have xattrs) (err error) {
	for _, name := range []string{accessACL, defaultACL} {
		switch {
		case err != nil || want[name] == have[name]:
		case want[name] == "":
			err = unix.Removexattr(to.handle(), name)
		default:
			err = to.setXattr(name, want[name])
		}
	}
	return err
}

func copyTimes(from, to *node) error {
	return unix.UtimesNano(to.handle(), []unix.Timespec{
		{Sec: from.Atime.Sec, Nsec: int64(from.Atime.Nsec)},
		{Sec: from.Mtime.Sec, Nsec: int64(from.Mtime.Nsec)},
	})
}

// attributeDifference names the first thing but data and times that a copy lacks, or gives "".
func attributeDifference(from, to *node) (string, error) {
	switch {
	case from.Uid != to.Uid || from.Gid != to.Gid:
		return fmt.Sprintf("the owner is %d:%d in the source, and %d:%d in the pool", from.Uid, from.Gid, to.Uid, to.Gid), nil
	case from.permissions() != to.permissions() && from.kind() != unix.S_IFLNK:
		return fmt.Sprintf("the mode is %04o in the source, and %04o in the pool", from.permissions(), to.permissions()), nil
	}
	want, have, err := xattrsOf(from, to)
	if err != nil {
		return "", err
	}
	if want[accessACL] != have[accessACL] || want[defaultACL] != have[defaultACL] {
		return "the ACLs differ", nil
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if value, present := have[name]; !present || value != want[name] {
			return "the xattr " + name + " differs", nil
		}
	}
	return "", nil
}
