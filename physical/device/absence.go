package device

import (
	"errors"
	"io/fs"
	"os"
)

var (
	errUnplugged = errors.New("it has been unplugged")
	errDisabled  = errors.New("the kernel has taken it offline")
)

// absence returns a function that tells from sysfs whether a device has gone. It knows
// nothing of an image, as to ask a filesystem could wake a disk, or hang.
func absence(info fs.FileInfo) func() error {
	if !isBlock(info) || nodeOf(info).gone() {
		return func() error { return nil }
	}
	n := nodeOf(info) // which no other device gets while this one is open
	return func() error {
		switch {
		case n.gone():
			return errUnplugged
		case n.read("device/state") == "offline" || n.read("../device/state") == "offline":
			return errDisabled
		}
		return nil
	}
}

// gone does not take a lack of descriptors or of memory for an answer.
func (n node) gone() bool {
	size, err := os.ReadFile(n.folder() + "/size")
	return errors.Is(err, fs.ErrNotExist) || string(size) == "0\n"
}
