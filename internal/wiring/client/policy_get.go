package client

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/api"
)

const (
	xattrPrefix = "user.loris."
	maxXattr    = 64 << 10
)

// GetPolicy reads a file's policy from its xattrs.
func GetPolicy(path string) (api.Policy, error) {
	if _, err := locateWithPolicy(path); err != nil {
		return api.Policy{}, err
	}
	settings, own, err := readSettings(path)
	if errors.Is(err, unix.ENODATA) {
		return api.Policy{}, fmt.Errorf("%q has no policy: name a file of a volume or of a snapshot", path)
	} else if err != nil {
		return api.Policy{}, fmt.Errorf("cannot read the policy of %q: %w: check that you may read the file", path, err)
	}
	p, err := settings.Over(file.Policy{})
	return api.Policy{Path: path, Acting: api.ActingOf(p), Own: own}, err
}

func locateWithPolicy(path string) (api.Target, error) {
	t, err := Locate(path)
	if err == nil && !hasPolicy(t.Type) {
		err = fmt.Errorf("%q has no policy: name a regular file or a folder", path)
	}
	return t, err
}

func hasPolicy(fileType uint32) bool { return fileType == unix.S_IFREG || fileType == unix.S_IFDIR }

// readSettings returns all of a file's settings, and which of them are its own.
func readSettings(path string) (settings api.Settings, own []file.Setting, err error) {
	buffer := make([]byte, maxXattr)
	n, err := unix.Listxattr(path, buffer)
	if err != nil {
		return nil, nil, err
	}
	listed := strings.Split(string(buffer[:n]), "\x00")
	settings = api.Settings{}
	for _, setting := range file.Settings() {
		name := xattrPrefix + string(setting)
		n, err = unix.Getxattr(path, name, buffer)
		if err != nil {
			return nil, nil, err
		}
		settings[setting] = string(buffer[:n])
		if slices.Contains(listed, name) {
			own = append(own, setting)
		}
	}
	return settings, own, nil
}
