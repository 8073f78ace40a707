package device

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrBusy means that a device is mounted or otherwise in use.
var ErrBusy = errors.New("in use")

const heldElsewhere = "a mounted pool or another program has it open"

func busy(path, reason string) error { return fmt.Errorf("%s is %w: %s", path, ErrBusy, reason) }

// claim completes what O_EXCL does for a block device, which covers its
// partitions but knows nothing of loop devices or images.
func (d *disk) claim(info fs.FileInfo) error {
	if !isBlock(info) {
		if err := unix.Flock(d.fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
			return busy(d.path, heldElsewhere)
		} else if err != nil {
			return fmt.Errorf("%s cannot be locked: %w", d.path, err)
		}
	} else if image := nodeOf(info).image(); isLocked(image) {
		return busy(d.path, fmt.Sprintf("its image is %s, and %s", image, heldElsewhere))
	}
	for _, loop := range loops() {
		if image, err := os.Stat(loop.image()); err == nil && backs(info, image) {
			reason := "it backs the loop device " + loop.path()
			if use := loop.use(); use != "" {
				reason += ", and " + use
			}
			return busy(d.path, reason)
		}
	}
	return nil
}

// backs reports whether a loop device's image is a device or one of its partitions.
func backs(device, image fs.FileInfo) bool {
	return identical(device, image) ||
		isBlock(device) && isBlock(image) && slices.Contains(nodeOf(device).partitions(), nodeOf(image))
}

func isLocked(image string) bool {
	fd, err := unix.Open(image, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	return errors.Is(unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// explainBusy says why the kernel would not give a device away.
func explainBusy(info fs.FileInfo) string {
	if !isBlock(info) {
		return heldElsewhere
	}
	return cmp.Or(nodeOf(info).use(), heldElsewhere)
}

// use says what the device or one of its partitions is used for, if that shows.
func (n node) use() string {
	for _, part := range append([]node{n}, n.partitions()...) {
		if at := part.mountPoint(readText("/proc/self/mountinfo")); at != "" {
			return fmt.Sprintf("%s is mounted on %s", part.path(), at)
		}
		if holders := part.holders(); len(holders) > 0 {
			return fmt.Sprintf("%s is part of %s", part.path(), holders[0].path())
		}
		if strings.Contains(readText("/proc/swaps"), "\n"+part.path()+" ") {
			return part.path() + " is active swap space"
		}
	}
	return ""
}

// mountPoint finds the device in a table of mounts, whose lines read
//
//	ID PARENT MAJOR:MINOR ROOT MOUNTPOINT OPTION... - TYPE SOURCE OPTIONS
//
// Btrfs reports a number of its own there, so the source counts too.
func (n node) mountPoint(table string) string {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	path := n.path()
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) >= 10 && (fields[2] == string(n) || fields[len(fields)-2] == path) {
			return unescape.Replace(fields[4])
		}
	}
	return ""
}
