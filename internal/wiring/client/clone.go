package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/api"
)

// Clone makes a new file that has another's policy and permissions, and shares its
// blocks. It works as the calling user, and the copy gets its name only once it is
// whole.
func (c Client) Clone(ctx context.Context, original, copyPath string) error {
	from, err := Locate(original)
	if err != nil {
		return err
	}
	if from.Type != unix.S_IFREG {
		return fmt.Errorf("%q is not a regular file: to clone all that a folder holds, use cp -a", original)
	}
	if _, err := os.Lstat(copyPath); err == nil {
		return fmt.Errorf("%q exists already: name a new file, or remove that one first", copyPath)
	}
	dir, _ := filepath.Split(copyPath)
	folder, err := Locate(dir + ".")
	if err != nil {
		return err
	}
	if folder.Mount.Pool() != from.Mount.Pool() {
		return fmt.Errorf("%q and %q are in different pools, which share no blocks: use cp", original, copyPath)
	}
	err = c.clone(ctx, from, folder, copyPath)
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return fmt.Errorf("cannot clone %q to %q: %w: %s", original, copyPath, errno, remedyFor(errno))
	}
	return err
}

func remedyFor(errno unix.Errno) string {
	switch errno {
	case unix.EACCES, unix.EPERM:
		return "check that you may read the file, and write to the copy's folder"
	case unix.EROFS:
		return "put the copy in a writable mount, outside any snapshot"
	case unix.EDQUOT:
		return "delete files, or raise the quota with loris volume set"
	case unix.ENOSPC:
		return "delete files, destroy snapshots or add a device"
	case unix.EINVAL:
		return "give the file a policy that the pool has the devices for"
	case unix.EEXIST, unix.ENAMETOOLONG, unix.ENOENT:
		return "choose another name"
	}
	return "see loris status"
}

func procPath(f *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", f.Fd()) }

func (c Client) clone(ctx context.Context, from, folder api.Target, name string) error {
	source, err := os.Open(from.Path)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	target, err := os.OpenFile(folder.Path, unix.O_TMPFILE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = target.Close() }() // Sync has reported on it
	if err := copyPolicy(source, target); err != nil {
		return err
	}
	if from.Mount.Device == folder.Mount.Device {
		err = c.shareInMount(ctx, source, target, info.Size())
	} else {
		// The daemon knows nothing of stores through a mapping until they are written back.
		err = source.Sync()
		if err == nil {
			err = c.shareAcrossMounts(ctx, from, folder, target, info.Size())
		}
	}
	if err == nil {
		err = copyAccess(source, target)
	}
	if err == nil {
		err = unix.Linkat(unix.AT_FDCWD, procPath(target), unix.AT_FDCWD, name, unix.AT_SYMLINK_FOLLOW)
	}
	if err != nil {
		return err
	}
	return target.Sync()
}

// copyPolicy makes those settings on a new file that are another's own, or that
// it has not inherited.
func copyPolicy(source, target *os.File) error {
	want, own, err := readSettings(procPath(source))
	if err != nil {
		return err
	}
	// Xattrs take permissions that the umask may have withheld.
	if err := target.Chmod(0o600); err != nil {
		return err
	}
	have, _, err := readSettings(procPath(target))
	for _, s := range file.Settings() {
		if err == nil && (want[s] != have[s] || slices.Contains(own, s)) {
			err = unix.Setxattr(procPath(target), xattrPrefix+string(s), []byte(want[s]), 0)
		}
	}
	return err
}

// copyAccess gives a new file another's group, mode and ACL, in place of any that
// its folder gave it. If the caller is not in that group, the file gives other
// users only what the original gives to all of them.
func copyAccess(source, target *os.File) error {
	const aclName = "system.posix_acl_access"
	var st unix.Stat_t
	if err := unix.Fstat(int(source.Fd()), &st); err != nil {
		return err
	}
	acl := make([]byte, maxXattr)
	n, err := unix.Fgetxattr(int(source.Fd()), aclName, acl)
	hasACL := err == nil
	if !hasACL && !errors.Is(err, unix.ENODATA) {
		return err
	}
	if err := unix.Fremovexattr(int(target.Fd()), aclName); err != nil && !errors.Is(err, unix.ENODATA) {
		return err
	}
	mode := fs.FileMode(st.Mode).Perm()
	chownErr := target.Chown(-1, int(st.Gid))
	switch sameGroup := chownErr == nil; {
	case sameGroup && hasACL:
		return unix.Fsetxattr(int(target.Fd()), aclName, acl[:n], 0) // which sets the mode too
	case hasACL:
		mode &= 0o700
	case !sameGroup:
		common := mode & (mode >> 3) & 0o007
		mode = mode&0o700 | common<<3 | common
	}
	return target.Chmod(mode)
}

func (c Client) shareInMount(ctx context.Context, source, target *os.File, size int64) error {
	for done := int64(0); done < size && ctx.Err() == nil; {
		n, err := unix.CopyFileRange(int(source.Fd()), nil, int(target.Fd()), nil, int(min(api.CloneStep, size-done)), 0)
		if err != nil || n == 0 {
			return err
		}
		done += int64(n)
		c.Watcher.Progress(done, size)
	}
	return ctx.Err()
}

// shareAcrossMounts goes through the daemon, as the kernel passes on no copy
// between two mounts.
func (c Client) shareAcrossMounts(ctx context.Context, from, folder api.Target, target *os.File, size int64) error {
	var st unix.Stat_t
	if err := unix.Fstat(int(target.Fd()), &st); err != nil {
		return err
	}
	to := api.Target{Path: folder.Path, Mount: folder.Mount, Number: file.Number(st.Ino), Type: unix.S_IFREG}
	if _, err := Ask(ctx, c, to, api.ShareBlocks{From: from, To: to, Blocks: file.BlocksFor(size)}); err != nil {
		return err
	}
	// This tells the kernel, and clears whatever the last block has gained since.
	return target.Truncate(size)
}
