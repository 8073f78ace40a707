package absorb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"loris/internal/lib/printable"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/topology"
)

// maxSlack is the most that mkfs is taken to leave unused at a device's end.
const maxSlack = 8 << 20

// Disk is a mounted filesystem that is all which a device holds.
type Disk struct {
	point  string
	path   string // of the device as the user named it, which may be the image under a loop device
	mount  *mountinfo.Info
	top    *os.File // locked against a second absorb; nil once it is closed
	block  *os.File // keeps the device's number from going to another
	number uint64
	super  superblock
	frozen bool // by this Disk
}

// OpenDisk refuses unless a folder shows all that a device holds. It changes nothing.
// The folder's path is absolute and free of symbolic links.
func OpenDisk(ctx context.Context, point, device string) (*Disk, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("only root can see all of a filesystem, and unmount it: run this as root")
	}
	d := &Disk{point: point, path: device}
	err := d.open()
	if err == nil {
		err = d.checkContents(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Disk) open() (err error) {
	d.top, err = os.Open(d.point)
	if err != nil {
		return err
	}
	if err := d.checkMount(); err != nil {
		return err
	}
	if err := unix.Flock(int(d.top.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return fmt.Errorf("%q is locked, perhaps by another loris absorb: wait for that to end", d.point)
	}
	if here, err := mounts.Resolve("."); err == nil && mounts.Within(here.Path, d.point) {
		return fmt.Errorf("the working folder is in %q, which keeps that from being unmounted: cd elsewhere", d.point)
	}
	if err := d.openBlockDevice(); err != nil {
		return err
	}
	return d.checkNamed()
}

// checkMount refuses a mount that hides anything, or that is not the only one of its filesystem.
func (d *Disk) checkMount() error {
	top, err := openFolder(d.point)
	if err != nil {
		return fmt.Errorf("%q: %w", d.point, err)
	}
	defer top.close()
	table, err := mountinfo.GetMounts(nil)
	if err != nil {
		return fmt.Errorf("cannot read the mount table: %w", err)
	}
	i := slices.IndexFunc(table, func(m *mountinfo.Info) bool { return uint64(m.ID) == top.Mnt_id })
	if i < 0 || d.mount != nil && d.mount.ID != table[i].ID {
		return fmt.Errorf("%q has been unmounted or covered: mount it again", d.point)
	}
	m := table[i]
	d.mount = m
	switch {
	case m.Mountpoint != d.point:
		return fmt.Errorf("%q is not a whole filesystem, but a folder of the one on %q: name the place where the disk is mounted; "+
			"if an earlier run has unmounted it, see in loris status whether it has joined, and otherwise mount it again", d.point, m.Mountpoint)
	case m.Root != "/":
		return fmt.Errorf("%q is not a whole filesystem, but shows only its %s: mount all of it; btrfs needs -o subvolid=5", d.point, m.Root)
	case !slices.Contains([]string{"ext2", "ext3", "ext4", "xfs", "btrfs"}, m.FSType):
		return fmt.Errorf("%q has the type %s, and only of ext2, ext3, ext4, XFS and btrfs is it sure that a mount shows all: %s", d.point, m.FSType, byHand)
	}
	for option := range strings.SplitSeq(m.Options+","+m.VFSOptions, ",") {
		name, _, _ := strings.Cut(option, "=")
		if slices.Contains([]string{"norecovery", "noload", "nologreplay", "rescue", "noacl", "nouser_xattr", "idmapped"}, name) {
			return fmt.Errorf("%q is mounted with %s, which may hide files or attributes: mount it without that", d.point, option)
		}
	}
	for _, other := range table {
		switch {
		case other.Parent == m.ID && other != m:
			return fmt.Errorf("%q is not a whole filesystem while the mount on %q covers part of it: unmount that", d.point, other.Mountpoint)
		case other.Major == m.Major && other.Minor == m.Minor && other != m:
			return fmt.Errorf("the filesystem on %q is also mounted on %q: unmount that", d.point, other.Mountpoint)
		}
	}
	return nil
}

const byHand = "leave --then-add out, and use loris device add once you are sure that nothing else is needed"

// openBlockDevice opens the device that the kernel has under the mount.
func (d *Disk) openBlockDevice() (err error) {
	d.number = unix.Mkdev(uint32(d.mount.Major), uint32(d.mount.Minor))
	if d.mount.FSType == "btrfs" { // whose mounts have numbers of their own
		d.number, err = btrfsDevice(d.top)
		if err != nil {
			return fmt.Errorf("%q: %w: %s", d.point, err, byHand)
		}
	}
	for _, path := range []string{d.path, d.mount.Source, "/dev/" + filepath.Base(d.sysfs())} {
		if blockNumber(os.Stat(path)) == d.number {
			d.block, err = os.Open(path)
			return err
		}
	}
	return d.notUnder()
}

// blockNumber returns the number of a block device, and zero for anything else.
func blockNumber(info os.FileInfo, err error) uint64 {
	if err != nil || info.Mode().Type() != os.ModeDevice {
		return 0
	}
	return sysStat(info).Rdev
}

func (d *Disk) sysfs() string {
	folder, _ := filepath.EvalSymlinks(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(d.number), unix.Minor(d.number)))
	return folder
}

func (d *Disk) notUnder() error {
	return fmt.Errorf("%s is not the device under %q, which is %s: name that one", d.path, d.point, d.mount.Source)
}

// checkNamed makes sure that the user's path leads to the block device, or to all of its image.
func (d *Disk) checkNamed() error {
	info, err := os.Stat(d.path)
	if err != nil {
		return d.notUnder()
	}
	loop, err := unix.IoctlLoopGetStatus64(int(d.block.Fd()))
	_, wholeErr := os.Stat(filepath.Join(d.sysfs(), "loop")) // a loop device's partition answers too
	isLoop := err == nil && wholeErr == nil
	switch {
	case blockNumber(info, nil) == d.number && isLoop && loop.Flags&unix.LO_FLAGS_AUTOCLEAR != 0:
		return fmt.Errorf("%s goes away once it is unmounted: name its image file instead", d.path)
	case blockNumber(info, nil) == d.number:
		return nil
	case !isLoop || !info.Mode().IsRegular() || sysStat(info).Dev != loop.Device || sysStat(info).Ino != loop.Inode:
		return d.notUnder()
	}
	size, err := d.Size()
	if err == nil && (loop.Offset != 0 || info.Size()-size >= 512) {
		return fmt.Errorf("%s may hold something else, as %s is only a part of it: %s", d.path, d.mount.Source, byHand)
	}
	return err
}

// Size returns the device's size in bytes.
func (d *Disk) Size() (int64, error) { return d.block.Seek(0, io.SeekEnd) }

// Holds reports whether the filesystem or the device holds any of another device.
func (d *Disk) Holds(path string) bool {
	own := mounts.Device(unix.Mkdev(uint32(d.mount.Major), uint32(d.mount.Minor)))
	under := topology.Filesystems(path, func(string) []string { return nil })
	return slices.Contains(under, own) || topology.FootprintOf(path).Overlaps(topology.FootprintOf(d.path))
}

func (d *Disk) readHead() (*[headLen]byte, superblock, error) {
	head := new([headLen]byte)
	if _, err := d.block.ReadAt(head[:], 0); err != nil {
		return nil, superblock{}, err
	}
	super, err := decodeSuperblock(d.mount.FSType, head)
	return head, super, err
}

// checkContents refuses a device that is more, or less, than the filesystem.
func (d *Disk) checkContents(ctx context.Context) error {
	head, super, err := d.readHead()
	if err != nil {
		return fmt.Errorf("cannot read %s: %w: %s", d.path, err, byHand)
	}
	d.super = super
	partitions, _ := filepath.Glob(filepath.Join(d.sysfs(), "*", "partition"))
	switch locked, _ := unix.IoctlGetUint32(int(d.block.Fd()), unix.BLKROGET); {
	case super.spread:
		return fmt.Errorf("%q: %w: %s", d.point, errSpread, byHand)
	case len(partitions) > 0 || hasPartitionTable(head):
		return fmt.Errorf("%s holds a partition table as well as the filesystem: %s", d.path, byHand)
	case locked != 0:
		return fmt.Errorf("%s is read-only, so it cannot join a pool: make it writable, or leave --then-add out", d.path)
	}
	if err := d.checkUndisturbed(); err != nil {
		return err
	}
	return d.checkTail(ctx)
}

// checkUndisturbed refuses a device that another shows too, or whose filesystem has met damage.
func (d *Disk) checkUndisturbed() error {
	if loops := topology.LoopsSharing(d.block.Name()); len(loops) > 0 {
		return fmt.Errorf("%s may hold something else, as %s shows some of the same blocks: detach that with losetup -d", d.path, loops[0])
	}
	// Ext4 lists a damaged folder without an error, but leaves names out.
	count, _ := os.ReadFile(filepath.Join("/sys/fs/ext4", filepath.Base(d.sysfs()), "errors_count"))
	if text := strings.TrimSpace(string(count)); text != "" && text != "0" {
		return fmt.Errorf("the filesystem on %q has errors, so it may not show all its files: unmount it, and run e2fsck -f %s", d.point, d.path)
	}
	return nil
}

// checkTail refuses a device that has anything but zeros after the filesystem's end.
func (d *Disk) checkTail(ctx context.Context) error {
	size, err := d.Size()
	if err != nil || size-d.super.size <= maxSlack {
		return err
	}
	buffer, zeros := make([]byte, bufferLen), make([]byte, bufferLen)
	for at := d.super.size; at < size && ctx.Err() == nil; at += bufferLen {
		data := buffer[:min(bufferLen, size-at)]
		if _, err := d.block.ReadAt(data, at); err != nil {
			return fmt.Errorf("cannot read %s: %w: %s", d.path, err, byHand)
		}
		if !bytes.Equal(data, zeros[:len(data)]) {
			return fmt.Errorf("%s holds something else after the filesystem, which takes only %s of its %s: %s",
				d.path, printable.Size(d.super.size), printable.Size(size), byHand)
		}
	}
	return ctx.Err()
}

func sysStat(info os.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }
