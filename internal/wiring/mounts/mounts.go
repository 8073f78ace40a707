package mounts

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"loris/internal/lib/printable"
)

// The types of a Loris mount: the usual one, and that under -o syncfs.
const (
	plainType  = "fuse.loris"
	syncfsType = "fuseblk.loris"
)

// IsLoris reports whether a type in the mount table is that of a Loris mount.
func IsLoris(filesystemType string) bool {
	return filesystemType == plainType || filesystemType == syncfsType
}

// ErrOutside means that a path does not lie in a Loris mount.
var ErrOutside = errors.New("is not in a Loris mount")

// Device is the kernel's number for a mounted volume, which bind mounts share.
// Another may get it after an unmount.
type Device uint64

// Mount is an entry of the mount table.
type Mount struct {
	Point  string
	Source string // POOL, or POOL/VOLUME with any @SNAPSHOT
	Device Device
}

// Pool returns the name of the mount's pool.
func (m Mount) Pool() string {
	name, _, _ := strings.Cut(m.Source, "/")
	return name
}

// Namespace names the mount namespace of this process.
func Namespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}

// Place is where a path leads.
type Place struct {
	Path   string // absolute, and free of symbolic links
	Device Device
}

// Resolve follows a path to its end.
func Resolve(path string) (Place, error) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return Place{}, err
	}
	defer func() { _ = unix.Close(fd) }()
	// With no attribute asked for, the kernel answers by itself.
	var st unix.Statx_t
	if err := unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, 0, &st); err != nil {
		return Place{}, err
	}
	resolved, err := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
	return Place{resolved, Device(unix.Mkdev(st.Dev_major, st.Dev_minor))}, err
}

// Of returns the Loris mounts of a device.
func Of(device Device) (found []Mount, err error) {
	table, err := mountinfo.GetMounts(mountinfo.FSTypeFilter(plainType, syncfsType))
	if err != nil {
		return nil, fmt.Errorf("cannot read the mount table: %w", err)
	}
	for _, m := range table {
		if Device(unix.Mkdev(uint32(m.Major), uint32(m.Minor))) == device {
			found = append(found, Mount{m.Mountpoint, m.Source, device})
		}
	}
	return found, nil
}

// Mount returns the Loris mount that a place lies in, or [ErrOutside].
func (p Place) Mount() (Mount, error) {
	found, err := Of(p.Device)
	found = slices.DeleteFunc(found, func(m Mount) bool { return !Within(p.Path, m.Point) })
	if len(found) == 0 {
		return Mount{}, cmp.Or(err, ErrOutside)
	}
	return slices.MaxFunc(found, func(a, b Mount) int { return len(a.Point) - len(b.Point) }), nil
}

// Within reports whether a clean path is a folder or lies below it.
func Within(path, folder string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(folder, "/")+"/")
}

// Dead reports whether the mount has lost its daemon.
func (m Mount) Dead() bool {
	err := unix.Statfs(m.Point, new(unix.Statfs_t))
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// Detach unmounts the mount. With evenIfBusy, it leaves the table while programs
// still hold its files.
func (m Mount) Detach(evenIfBusy bool) (err error) {
	flags, words := unix.UMOUNT_NOFOLLOW, "-u"
	if evenIfBusy {
		flags, words = flags|unix.MNT_DETACH, "-uz"
	}
	if os.Geteuid() == 0 {
		err = unix.Unmount(m.Point, flags)
	} else if output, failure := exec.Command("fusermount3", words, "--", m.Point).CombinedOutput(); failure != nil {
		err = errors.New(cmp.Or(strings.TrimSpace(string(output)), failure.Error()))
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w: stop the programs that use it, and run this as whoever mounted it", printable.Text(m.Point), err)
	}
	return nil
}

// Clear takes a dead mount out of the table, and says so through note.
func (m Mount) Clear(note func(string)) error {
	if err := m.Detach(true); err != nil {
		return err
	}
	note(fmt.Sprintf("cleared the dead mount on %s: its daemon had ended, and the pool keeps all that fsync or a checkpoint had covered", printable.Text(m.Point)))
	return nil
}
