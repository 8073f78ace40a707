package topology

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/mounts"
)

// sysfs is the folder on which that filesystem is mounted.
type sysfs string

const systemSysfs sysfs = "/sys"

const (
	sectorSize = 512 // the unit of sysfs, whatever the device's own is
	// maxDepth ends a chain that changes, or is misread, in such a way as to have no end.
	maxDepth = 32
)

// carrier is something that a block device stores its blocks on.
type carrier struct {
	object
	offset int64 // of the device's first byte, if linear is set
	linear bool  // the device is one stretch of the carrier
}

func (s sysfs) folder(id identity) string {
	folder, _ := filepath.EvalSymlinks(filepath.Join(string(s), "dev/block", id.number()))
	return folder
}

// attribute returns the text of a file of sysfs, or "" if there is none.
func attribute(folder, name string) string {
	if folder == "" {
		return ""
	}
	text, _ := os.ReadFile(filepath.Join(folder, name))
	return strings.TrimSuffix(string(text), "\n")
}

func integer(folder, name string) int64 {
	n, _ := strconv.ParseInt(attribute(folder, name), 10, 64)
	return n
}

// deviceIn returns the block device that a folder of sysfs describes.
func deviceIn(folder string) (object, bool) {
	var major, minor uint32
	if _, err := fmt.Sscanf(attribute(folder, "dev"), "%d:%d", &major, &minor); err != nil {
		return object{}, false
	}
	return object{identity: blockDevice(major, minor), path: "/dev/" + strings.ReplaceAll(filepath.Base(folder), "!", "/")}, true
}

// devicesIn returns the block devices that a folder of sysfs has links to.
func devicesIn(folder string) (devices []object) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if d, ok := deviceIn(filepath.Join(folder, entry.Name())); ok {
			devices = append(devices, d)
		}
	}
	return devices
}

// carriers returns what lies directly under a block device. A disk has nothing there.
func (s sysfs) carriers(id identity) (found []carrier) {
	folder := s.folder(id)
	if !id.block || folder == "" {
		return nil
	}
	if attribute(folder, "partition") != "" {
		if whole, ok := deviceIn(filepath.Dir(folder)); ok {
			found = append(found, carrier{whole, integer(folder, "start") * sectorSize, true})
		}
	}
	if backing, ok := loopBacking(folder); ok {
		found = append(found, carrier{backing, integer(folder, "loop/offset"), true})
	}
	for _, part := range devicesIn(filepath.Join(folder, "slaves")) {
		found = append(found, carrier{object: part})
	}
	return found
}

// loopBacking returns the file or the device behind a loop device. The path in sysfs
// misleads once the file is removed or its mount is covered, so the loop device's own
// answer counts for more. Only a privileged user gets that.
func loopBacking(folder string) (object, bool) {
	path := attribute(folder, "loop/backing_file")
	if path == "" {
		return object{}, false
	}
	status, err := loopStatus(folder)
	if err != nil {
		return lookOrFolder(path)
	}
	id := identity{device: mounts.Device(status.Device), inode: status.Inode}
	if status.Rdevice != 0 {
		id = identity{device: mounts.Device(status.Rdevice), block: true}
	}
	backing := object{identity: id, path: path}
	if near, ok := lookOrFolder(path); ok && near.device == id.device {
		backing.mount = near.mount
	}
	return backing, true
}

func loopStatus(folder string) (*unix.LoopInfo64, error) {
	loop, _ := deviceIn(folder)
	if node, _ := look(loop.path); !node.block || node.identity != loop.identity {
		return nil, unix.ENODEV
	}
	fd, err := unix.Open(loop.path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }()
	return unix.IoctlLoopGetStatus64(fd)
}

// btrfsDevices returns all devices of the btrfs that one device is part of.
func (s sysfs) btrfsDevices(one identity) (devices []object) {
	matches, _ := filepath.Glob(filepath.Join(string(s), "fs/btrfs/*/devices", filepath.Base(s.folder(one))))
	for _, match := range matches {
		devices = append(devices, devicesIn(filepath.Dir(match))...)
	}
	return devices
}
