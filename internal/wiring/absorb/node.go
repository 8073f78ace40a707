package absorb

import (
	"errors"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// node is an open file of any type, and what it was like when it was opened.
type node struct {
	fd int
	unix.Statx_t
}

// inode tells the files of a tree apart. A btrfs subvolume has a device number of its own.
type inode struct{ device, number uint64 }

func openNode(folder int, name string, flags int) (*node, error) {
	fd, err := unix.Openat(folder, name, flags|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil, err
	}
	n := &node{fd: fd}
	if err := n.refresh(); err != nil {
		n.close()
		return nil, err
	}
	return n, nil
}

func openFolder(path string) (*node, error) {
	return openNode(unix.AT_FDCWD, path, unix.O_PATH|unix.O_DIRECTORY)
}

func (n *node) refresh() error {
	return unix.Statx(n.fd, "", unix.AT_EMPTY_PATH, unix.STATX_BASIC_STATS|unix.STATX_MNT_ID, &n.Statx_t)
}

// close may be called on nil. A copy's write errors have been reported by then.
func (n *node) close() {
	if n != nil {
		_ = unix.Close(n.fd)
	}
}

func (n *node) child(name string) (*node, error) {
	return openNode(n.fd, name, unix.O_PATH|unix.O_NOFOLLOW)
}

// descendant opens a path below a folder, one name at a time.
func (n *node) descendant(path string) (*node, error) {
	name, rest, deeper := strings.Cut(path, "/")
	child, err := n.child(name)
	if err != nil || !deeper {
		return child, err
	}
	defer child.close()
	return child.descendant(rest)
}

// handle is a path that leads to the node itself, even if that is a symbolic link.
func (n *node) handle() string { return "/proc/self/fd/" + strconv.Itoa(n.fd) }

func (n *node) kind() uint32        { return uint32(n.Mode) & unix.S_IFMT }
func (n *node) permissions() uint32 { return uint32(n.Mode) &^ unix.S_IFMT }
func (n *node) isFolder() bool      { return n.kind() == unix.S_IFDIR }
func (n *node) isRegular() bool     { return n.kind() == unix.S_IFREG }
func (n *node) hasOtherNames() bool { return n.Nlink > 1 && !n.isFolder() }
func (n *node) size() int64         { return int64(n.Size) }
func (n *node) rdev() uint64        { return unix.Mkdev(n.Rdev_major, n.Rdev_minor) }
func (n *node) inode() inode        { return inode{unix.Mkdev(n.Dev_major, n.Dev_minor), n.Ino} }

// open opens a regular file or a folder for reading, if it can without changing its atime.
func (n *node) open(flags int) (*os.File, error) {
	fd, err := unix.Open(n.handle(), flags|unix.O_CLOEXEC|unix.O_NOATIME, 0)
	if errors.Is(err, unix.EPERM) {
		fd, err = unix.Open(n.handle(), flags|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), ""), nil
}

// names lists a folder in order.
func (n *node) names() ([]string, error) {
	f, err := n.open(unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	names, err := f.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

// target returns what a symbolic link holds.
func (n *node) target() (string, error) {
	buffer := make([]byte, unix.PathMax)
	length, err := unix.Readlinkat(n.fd, "", buffer)
	return string(buffer[:max(0, length)]), err
}

// nextData returns the first run of data from an offset on. It is empty at the file's end.
func nextData(f *os.File, from, size int64) (start, end int64, err error) {
	start, err = f.Seek(from, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return size, size, nil
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EOPNOTSUPP):
		return from, size, nil // the filesystem does not tell holes
	case err != nil:
		return 0, 0, err
	}
	end, err = f.Seek(start, unix.SEEK_HOLE)
	if err == nil && (start < from || end <= start) {
		err = io.ErrNoProgress
	}
	return min(start, size), min(end, size), err
}

// eachRun visits the data of a source file.
func eachRun(f *os.File, size int64, visit func(start, end int64) error) error {
	for at := int64(0); at < size; {
		start, end, err := nextData(f, at, size)
		if err != nil {
			return unreadable(err)
		}
		if err := visit(start, end); err != nil {
			return err
		}
		at = end
	}
	return nil
}
