package absorb

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Freeze makes the filesystem read-only, in every mount namespace. [Disk.Close] undoes that.
func (d *Disk) Freeze() error {
	if err := d.checkMount(); err != nil {
		return err
	}
	if d.isReadOnly() {
		return nil
	}
	if err := d.reconfigure("ro"); err != nil {
		return fmt.Errorf("cannot make %q read-only: %w: stop the programs that write there, which fuser -vm lists", d.point, err)
	}
	d.frozen = true
	return nil
}

// isReadOnly is about the filesystem as checkMount last saw it. A mount can be read-only while
// its filesystem is not.
func (d *Disk) isReadOnly() bool { return strings.HasPrefix(d.mount.VFSOptions+",", "ro,") }

// reconfigure sets one flag of the filesystem. Unlike a remount, it leaves the mount's options alone.
func (d *Disk) reconfigure(flag string) error {
	top, err := openFolder(d.point)
	if err != nil {
		return err
	}
	defer top.close()
	if top.Mnt_id != uint64(d.mount.ID) {
		return errors.New("it is no longer mounted there")
	}
	fd, err := unix.Fspick(top.fd, "", unix.FSPICK_CLOEXEC|unix.FSPICK_EMPTY_PATH)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.FsconfigSetFlag(fd, flag); err != nil {
		return err
	}
	return unix.FsconfigReconfigure(fd)
}

// Unmount checks everything once more, and unmounts the frozen filesystem. If it succeeds,
// nothing has the device in use, and its path still leads to that filesystem.
func (d *Disk) Unmount() error {
	for _, check := range []func() error{d.checkMount, d.checkNamed, d.checkUndisturbed} {
		if err := check(); err != nil {
			return err
		}
	}
	if !d.isReadOnly() {
		return fmt.Errorf("%q has been made writable again meanwhile: run this command again", d.point)
	}
	_ = d.top.Close()
	d.top = nil
	if err := patiently(func() error { return unix.Unmount(d.point, unix.UMOUNT_NOFOLLOW) }); err != nil {
		return fmt.Errorf("cannot unmount %q: %w: stop the programs that use it, which fuser -vm lists, and run this command again", d.point, err)
	}
	d.frozen = false
	if err := d.release(); err != nil {
		return fmt.Errorf("%q is now unmounted, but %w; then mount it again, and run this command again", d.point, err)
	}
	return nil
}

// patiently tries again for a moment, since a program that only looks at a mount makes it busy.
func patiently(try func() error) error {
	const tries, pause = 20, 100 * time.Millisecond
	err := try()
	for i := 1; i < tries && errors.Is(err, unix.EBUSY); i++ {
		time.Sleep(pause)
		err = try()
	}
	return err
}

// release proves that the filesystem is mounted nowhere. If an image was named, it detaches the loop device.
func (d *Disk) release() error {
	var claim *os.File
	err := patiently(func() (err error) {
		claim, err = os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", d.block.Fd()), os.O_RDONLY|os.O_EXCL, 0)
		return err
	})
	if err != nil {
		return fmt.Errorf("%s is still in use (%s), perhaps by a container: stop that", d.path, causeOf(err))
	}
	defer func() { _ = claim.Close() }()
	if _, super, err := d.readHead(); err != nil || super != d.super {
		return fmt.Errorf("%s no longer holds the same filesystem: check the device", d.path)
	}
	if err := d.checkNamed(); err != nil {
		return err
	}
	if blockNumber(os.Stat(d.path)) == d.number {
		return nil
	}
	// The kernel detaches it at the last close.
	if err := unix.IoctlSetInt(int(claim.Fd()), unix.LOOP_CLR_FD, 0); err != nil {
		return fmt.Errorf("cannot detach %s: %w: do so with losetup -d", d.block.Name(), err)
	}
	_ = d.block.Close()
	d.block = nil
	return nil
}

// Close makes a filesystem that is still mounted writable again, if it was so before.
func (d *Disk) Close() (err error) {
	if d.frozen {
		err = d.reconfigure("rw")
		if err != nil {
			err = fmt.Errorf("%q stays read-only: %w: use mount -o remount,rw", d.point, err)
		}
	}
	for _, f := range []*os.File{d.top, d.block} {
		if f != nil {
			_ = f.Close() // nothing was written
		}
	}
	return err
}
