package absorb

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"unsafe"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"
)

var errSpread = errors.New("the filesystem spans several devices")

// btrfsInfo is struct btrfs_ioctl_fs_info_args.
type btrfsInfo struct {
	_       uint64
	devices uint64
	id      uuid.UUID
	_       [992]byte
}

// btrfsDevice returns the number of the only device of the btrfs that a file is on.
func btrfsDevice(f *os.File) (uint64, error) {
	const getInfo = 0x8400941f // BTRFS_IOC_FS_INFO
	var info btrfsInfo
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, f.Fd(), getInfo, uintptr(unsafe.Pointer(&info)))
	if errno != 0 {
		return 0, fmt.Errorf("cannot ask btrfs for its devices: %w", errno)
	}
	numbers, _ := filepath.Glob(filepath.Join("/sys/fs/btrfs", info.id.String(), "devices/*/dev"))
	if info.devices != 1 || len(numbers) > 1 {
		return 0, errSpread
	}
	if len(numbers) == 0 {
		return 0, errors.New("sysfs does not show its device")
	}
	text, err := os.ReadFile(numbers[0])
	if err != nil {
		return 0, err
	}
	var major, minor uint32
	_, err = fmt.Sscanf(string(text), "%d:%d", &major, &minor)
	return unix.Mkdev(major, minor), err
}
