package kernel

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	// loopSize is that of the file behind the loop device, which nobody reads or writes.
	loopSize = 4 << 10
	// loopTries bounds the free loop devices that others may take first.
	loopTries = 100
)

// mountOnLoopDevice mounts with the type fuseblk, which needs a block device to itself.
//
// It makes a loop device over a page of memory. The kernel frees that device when its
// last user lets go, so neither an unmount nor a killed daemon leaves it behind.
//
// The mount table shows the device's path as it was given. So the device gets a
// node named m.Source, in a filesystem that is mounted nowhere, and one thread
// enters that filesystem to mount by the relative path.
func (m Mount) mountOnLoopDevice(options string) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so that no other goroutine gets its working folder
		result <- m.mountFromThisThread(options)
	}()
	return <-result
}

func (m Mount) mountFromThisThread(options string) error {
	if err := enterScratchFolder(); err != nil {
		return fmt.Errorf("making a folder for a loop device: %w", err)
	}
	defer func() { _ = unix.Chdir("/") }() // which frees the folder
	node := m.Source
	if !filepath.IsLocal(node) {
		node = m.Subtype
	}
	device, err := makeLoopDevice(node)
	if err != nil {
		return fmt.Errorf("making a loop device: %w", err)
	}
	defer func() { _ = unix.Close(device) }()
	return unix.Mount(node, m.Dir, "fuseblk."+m.Subtype, m.Flags, options+",blksize="+strconv.Itoa(loopSize))
}

// enterScratchFolder gives this thread an empty working folder of its own.
func enterScratchFolder() error {
	config, err := unix.Fsopen("tmpfs", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(config) }()
	if err := unix.FsconfigCreate(config); err != nil {
		return err
	}
	folder, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(folder) }()
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return err
	}
	return unix.Fchdir(folder)
}

// makeLoopDevice sets up a loop device, gives it a node at a relative path, and
// returns a descriptor that keeps it.
func makeLoopDevice(node string) (int, error) {
	memory, err := unix.MemfdCreate("loris-syncfs", unix.MFD_CLOEXEC)
	if err != nil {
		return -1, err
	}
	defer func() { _ = unix.Close(memory) }()
	if err := unix.Ftruncate(memory, loopSize); err != nil {
		return -1, err
	}
	for try := 1; ; try++ {
		device, number, err := attachFreeLoop(memory)
		if errors.Is(err, unix.EBUSY) && try < loopTries {
			continue
		}
		if err != nil {
			return -1, err
		}
		if err := makeNode(node, number); err != nil {
			return -1, errors.Join(err, unix.Close(device))
		}
		return device, nil
	}
}

// attachFreeLoop returns EBUSY if another process has taken the free device first.
func attachFreeLoop(backing int) (device int, number uint64, err error) {
	control, err := unix.Open("/dev/loop-control", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, 0, fmt.Errorf("/dev/loop-control: %w", err)
	}
	defer func() { _ = unix.Close(control) }()
	index, err := unix.IoctlRetInt(control, unix.LOOP_CTL_GET_FREE)
	if err != nil {
		return -1, 0, err
	}
	path := fmt.Sprint("/dev/loop", index)
	device, err = unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, 0, fmt.Errorf("%s: %w", path, err)
	}
	var st unix.Stat_t
	err = unix.Fstat(device, &st)
	if err == nil {
		config := unix.LoopConfig{Fd: uint32(backing), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
		err = unix.IoctlLoopConfigure(device, &config)
	}
	if err != nil {
		return -1, 0, errors.Join(err, unix.Close(device))
	}
	return device, st.Rdev, nil
}

// makeNode makes the node of a block device, and the folders on its path.
func makeNode(path string, number uint64) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return unix.Mknod(path, unix.S_IFBLK|0o600, int(number))
}
