package members

import (
	"fmt"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/wiring/spec"
	"loris/logical"
)

// Foresee makes the checks of [Prepare] that are possible while a device is still in use.
func Foresee(d spec.Device, size int64, present []logical.Device) error {
	if len(present) >= logical.MaxDevices {
		return fmt.Errorf("a pool has at most %d devices: remove one first", logical.MaxDevices)
	}
	if err := unix.Access(d.Path, unix.R_OK|unix.W_OK); err != nil {
		return fmt.Errorf("the pool's daemon cannot use %s: %w: mount the pool as root", d.Path, err)
	}
	if d.Size != 0 && d.Size/file.BlockSize != size/file.BlockSize {
		return fmt.Errorf("%s has %s: leave size= out", d.Path, printable.ExactSize(size))
	}
	nd := newDevice{Device: d, size: size}
	if err := nd.checkSize(); err != nil {
		return err
	}
	return checkNames([]spec.Device{d}, present, "")
}
