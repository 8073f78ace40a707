package daemon

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/daemon/mounts"
)

// Target is a file in a mount.
type Target struct {
	Path   string // as the user wrote it
	Mount  mounts.Mount
	Number file.Number // its inode number
	Type   uint32      // its S_IFMT bits
}

// Locate finds the file that a path leads to, as the calling user.
func Locate(path string) (Target, error) {
	place, err := mounts.Resolve(path)
	var m mounts.Mount
	if err == nil {
		m, err = place.Mount()
	}
	if err == nil && m.Dead() {
		err = unix.ENOTCONN
	}
	var st unix.Stat_t
	if err == nil {
		err = unix.Stat(path, &st)
	}
	switch {
	case errors.Is(err, mounts.ErrOutside):
		return Target{}, fmt.Errorf("%q %w: name a file of a mounted pool; loris list shows the mounts", path, err)
	case errors.Is(err, unix.ENOTCONN):
		return Target{}, fmt.Errorf("%q is in a mount whose daemon has ended: clear that with loris umount, and mount the pool again", path)
	case err != nil:
		return Target{}, fmt.Errorf("%q: %w: check the path", path, err)
	case mounts.Device(st.Dev) != m.Device:
		return Target{}, fmt.Errorf("%q changed while it was being looked up: try again", path)
	}
	return Target{path, m, file.Number(st.Ino), st.Mode & unix.S_IFMT}, nil
}

// Ask gives a command to the daemon of a target's mount.
func Ask[R any, C Command[R]](ctx context.Context, c Client, t Target, command C) (R, error) {
	return askMount[R](ctx, c, t.Mount, command)
}
