package naming

import (
	"errors"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

const (
	capabilityName = "security.capability"
	labelName      = "security.selinux"
	trustedPrefix  = "trusted."

	// maxXattrList keeps a file's names within what listxattr can return, with
	// room to spare for its policy's.
	maxXattrList = 63 << 10
)

// validXattrName refuses what the kernel's own filesystems do.
func validXattrName(name string) error {
	space, rest, dotted := strings.Cut(name, ".")
	switch {
	case isACLName(name):
		return nil
	case !dotted || space != "user" && space != "trusted" && space != "security":
		return errUnsupported
	case rest == "" || len(name) > maxNameLen:
		return file.ErrInvalid
	}
	return nil
}

// checkSetFlags applies XATTR_CREATE and XATTR_REPLACE.
func checkSetFlags(flags uint32, exists bool) error {
	switch {
	case exists && flags&unix.XATTR_CREATE != 0:
		return file.ErrExists
	case !exists && flags&unix.XATTR_REPLACE != 0:
		return file.ErrNoAttr
	}
	return nil
}

// xattrLen returns the length of an xattr, if the file has it.
func (t tree) xattrLen(in *inode, name string) (length int, exists bool, err error) {
	if in.xattrList == 0 {
		return 0, false, nil
	}
	length, _, err = t.head(in.number, xattrKey(name))
	if errors.Is(err, file.ErrNoAttr) {
		return 0, false, nil
	}
	return length, err == nil, err
}

// xattr asks the inode first, which is in the cache, as most files have none.
func (t tree) xattr(n file.Number, name string) ([]byte, error) {
	in, err := t.inode(n)
	if err == nil && in.xattrList == 0 {
		return nil, file.ErrNoAttr
	}
	return t.long(n, xattrKey(name))
}

func (t *tx) setXattr(in *inode, name string, value []byte, flags uint32) error {
	oldLen, exists, err := t.xattrLen(in, name)
	if err == nil {
		err = checkSetFlags(flags, exists)
	}
	switch {
	case err != nil:
		return err
	case len(value) > maxLongLen:
		return errValueTooLong
	case exists:
		t.setLong(in.number, xattrKey(name), value, oldLen)
		return nil
	}
	return t.addXattr(in, name, value)
}

// addXattr sets an xattr that the file does not have.
func (t *tx) addXattr(in *inode, name string, value []byte) error {
	in.xattrList += len(name) + 1
	if in.xattrList > maxXattrList {
		return errListFull
	}
	t.setLong(in.number, xattrKey(name), value, 0)
	return nil
}

func (t *tx) removeXattr(in *inode, name string) error {
	length, exists, err := t.xattrLen(in, name)
	if err != nil {
		return err
	}
	if !exists {
		return file.ErrNoAttr
	}
	in.xattrList = max(0, in.xattrList-len(name)-1)
	t.removeLong(in.number, xattrKey(name), length)
	return nil
}

// discardXattr removes an xattr, if the file has it.
func (t *tx) discardXattr(in *inode, name string) error {
	err := t.removeXattr(in, name)
	if errors.Is(err, file.ErrNoAttr) {
		return nil
	}
	return err
}

// editXattr runs the part of a request that is particular to its xattr.
func (fs *filesystem) editXattr(h *fuse.InHeader, name string, build func(*tx, *inode) error) fuse.Status {
	if err := validXattrName(name); err != nil {
		return fs.status(h, err)
	}
	return fs.status(h, fs.change(func(t *tx) error {
		in, err := t.edit(subject(h))
		if err != nil {
			return err
		}
		return build(t, in)
	}, subject(h)))
}

func (fs *filesystem) SetXAttr(_ <-chan struct{}, req *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return fs.editXattr(&req.InHeader, name, func(t *tx, in *inode) error {
		if s, ok := settingOf(name); ok {
			return fs.setSetting(t, in, s, string(value), req.Flags)
		}
		if name == labelName {
			fs.labelled.Store(true)
		}
		if !isACLName(name) {
			return t.setXattr(in, name, value, req.Flags)
		}
		if name == accessACLName && req.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0 {
			in.mode &^= setGID
		}
		return t.setACL(in, name, value)
	})
}

func (fs *filesystem) RemoveXAttr(_ <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	return fs.editXattr(h, name, func(t *tx, in *inode) error {
		if s, ok := settingOf(name); ok {
			return fs.removeSetting(t, in, s)
		}
		if isACLName(name) {
			return t.discardXattr(in, name)
		}
		return t.removeXattr(in, name)
	})
}

func (fs *filesystem) GetXAttr(_ <-chan struct{}, h *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	var value []byte
	err := validXattrName(name)
	if fs.isSnapshotsFolder(subject(h)) {
		err = file.ErrNoAttr
	} else if s, ok := settingOf(name); ok {
		value, err = fs.setting(subject(h), s)
	} else if err == nil {
		err = fs.nodes.shared(subject(h), func() (err error) {
			value, err = fs.xattr(subject(h), name)
			return err
		})
	}
	// ls -l asks for each file's SELinux label until it hears that there are none,
	// and that would be half of its round trips.
	if name == labelName && errors.Is(err, file.ErrNoAttr) && !fs.labelled.Load() {
		err = errUnsupported
	} else if name == labelName && err == nil {
		fs.labelled.Store(true)
	}
	return fs.replyValue(h, value, dest, err)
}

func (fs *filesystem) ListXAttr(_ <-chan struct{}, h *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	n := subject(h)
	if fs.isSnapshotsFolder(n) {
		return 0, fuse.OK
	}
	var list []byte
	add := func(name string) {
		// The kernel hides trusted values from other users, but not their names.
		if (h.Uid == 0 || !strings.HasPrefix(name, trustedPrefix)) && len(list) <= maxLongLen {
			list = append(append(list, name...), 0)
		}
	}
	err := fs.nodes.shared(n, func() error {
		if err := fs.ownSettings(n, add); err != nil {
			return err
		}
		return fs.scan(n, classXattr.start(), classXattr.end(), func(attr file.Attr) { add(string(attr.Key[1:])) })
	})
	return fs.replyValue(h, list, dest, err)
}

// replyValue answers with a value, or with its length if it does not fit.
func (fs *filesystem) replyValue(h *fuse.InHeader, value, dest []byte, err error) (uint32, fuse.Status) {
	copied := copy(dest, value)
	if err == nil && copied < len(value) {
		err = errShortBuffer
	}
	return uint32(len(value)), fs.status(h, err)
}
