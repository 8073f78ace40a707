package client

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/mounts"
)

// Locate finds the file that a path leads to, as the calling user.
func Locate(path string) (api.Target, error) {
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
		return api.Target{}, fmt.Errorf("%q %w: name a file of a mounted pool; loris list shows the mounts", path, err)
	case errors.Is(err, unix.ENOTCONN):
		return api.Target{}, fmt.Errorf("%q is in a mount whose daemon has ended: clear that with loris umount, and mount the pool again", path)
	case err != nil:
		return api.Target{}, fmt.Errorf("%q: %w: check the path", path, err)
	case mounts.Device(st.Dev) != m.Device:
		return api.Target{}, fmt.Errorf("%q changed while it was being looked up: try again", path)
	}
	return api.Target{Path: path, Mount: m, Number: file.Number(st.Ino), Type: st.Mode & unix.S_IFMT}, nil
}
