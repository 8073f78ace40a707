package topology

import (
	"fmt"
	"path/filepath"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/mounts"
)

// identity tells a block device or a file from all others.
type identity struct {
	device mounts.Device // the block device itself, or the file's filesystem
	inode  uint64
	block  bool
}

func (id identity) number() string {
	return fmt.Sprintf("%d:%d", unix.Major(uint64(id.device)), unix.Minor(uint64(id.device)))
}

// object is a block device, a file or a folder.
type object struct {
	identity
	path  string // for people; it may no longer lead there
	mount int    // the ID of the mount that a file was reached through, or zero
}

// look returns what a path leads to. It takes the attributes that the kernel has
// at hand, as the filesystem may be the caller's own.
func look(path string) (object, bool) {
	var st unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_INO|unix.STATX_MNT_ID, &st); err != nil {
		return object{}, false
	}
	if st.Mode&unix.S_IFMT == unix.S_IFBLK {
		return object{identity: blockDevice(st.Rdev_major, st.Rdev_minor), path: path}, true
	}
	id := identity{device: mounts.Device(unix.Mkdev(st.Dev_major, st.Dev_minor)), inode: st.Ino}
	return object{id, path, int(st.Mnt_id)}, true
}

// lookOrFolder is look for an image that may have yet to be made.
func lookOrFolder(path string) (object, bool) {
	if o, ok := look(path); ok {
		return o, true
	}
	return look(filepath.Dir(path))
}

func blockDevice(major, minor uint32) identity {
	return identity{device: mounts.Device(unix.Mkdev(major, minor)), block: true}
}
