package device

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/watchdog"
	"loris/physical"
)

// Open opens a block device or an image file. Even if readOnly is set, it takes
// the device for the caller alone, and fails with [ErrBusy] if that is in use.
// A last part of less than a block is left out.
func Open(path string, readOnly bool) (physical.Device, error) {
	// Look first: opening a FIFO would hang, and opening a tape would rewind it.
	info, err := os.Stat(path)
	if err != nil {
		return nil, pathError(path, err)
	}
	flags := os.O_RDWR
	if readOnly {
		flags = os.O_RDONLY
	}
	if isBlock(info) {
		flags |= os.O_EXCL
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is neither a block device nor an image file: %w", path, file.ErrInvalid)
	}
	f, err := os.OpenFile(path, flags, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, busy(path, explainBusy(info))
	} else if err != nil {
		return nil, pathError(path, err)
	}
	d := &disk{path: path, file: f, fd: int(f.Fd()), readOnly: readOnly, calls: systemCalls(), queue: newQueue(), discard: discardFor(info)}
	d.dog = watchdog.New(absence(info))
	if err := d.prepare(info); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *disk) prepare(info fs.FileInfo) error {
	if err := d.claim(info); err != nil {
		return err
	}
	if isBlock(info) {
		if err := d.checkBlockDevice(); err != nil {
			return err
		}
	}
	if err := d.Remeasure(); err != nil {
		return err
	}
	if err := d.tryDirect(); err != nil {
		return pathError(d.path, err)
	}
	// A process that died may have left writes in a cache. They would be read
	// and built upon, so they must be durable.
	return d.Flush()
}

func (d *disk) checkBlockDevice() error {
	sector, err := unix.IoctlGetUint32(d.fd, unix.BLKSSZGET)
	if err != nil {
		return pathError(d.path, err)
	}
	if sector > file.BlockSize {
		// Writing a block would put its neighbours at the mercy of a power cut.
		return fmt.Errorf("%s has sectors of %d bytes, and the most is %d: %w", d.path, sector, file.BlockSize, file.ErrInvalid)
	}
	if locked, err := unix.IoctlGetUint32(d.fd, unix.BLKROGET); err == nil && locked != 0 && !d.readOnly {
		return fmt.Errorf("%s is %w", d.path, file.ErrReadOnly)
	}
	return nil
}

// tryDirect turns O_DIRECT on if it works. Some filesystems take the flag and
// then refuse the requests, so only a read can tell.
func (d *disk) tryDirect() error {
	flags, err := unix.FcntlInt(uintptr(d.fd), unix.F_GETFL, 0)
	if err != nil {
		return err
	}
	_, refused := unix.FcntlInt(uintptr(d.fd), unix.F_SETFL, flags|unix.O_DIRECT)
	if refused == nil {
		refused = d.request(func(int) error {
			_, err := d.file.ReadAt(alignedBuffer(file.BlockSize), 0)
			return err
		})
		d.direct = !errors.Is(refused, unix.EINVAL)
	}
	if d.direct {
		d.calls = d.queue.directCalls()
	} else {
		_, err = unix.FcntlInt(uintptr(d.fd), unix.F_SETFL, flags)
	}
	return err
}

// Create durably makes a sparse image file that only its owner can use. If path
// exists, it fails with an error that is both [fs.ErrExist] and [file.ErrExists].
func Create(path string, size int64) error {
	if size <= 0 {
		return fmt.Errorf("%s: %w %d for a size", path, file.ErrInvalid, size)
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return pathError(path, existsError{})
	} else if err != nil {
		return pathError(path, err)
	}
	err = f.Truncate(size)
	if err == nil {
		err = f.Sync()
	}
	closeErr := f.Close()
	if err == nil {
		err = closeErr
	}
	if err == nil {
		err = syncFolder(path)
	}
	if err != nil {
		return errors.Join(pathError(path, err), os.Remove(path))
	}
	return nil
}

type existsError struct{}

func (existsError) Error() string   { return file.ErrExists.Error() }
func (existsError) Unwrap() []error { return []error{file.ErrExists, fs.ErrExist} }

func syncFolder(path string) error {
	folder, _ := split(path)
	f, err := os.Open(folder)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// split leaves ".." for the kernel to resolve, as it may follow a symbolic link.
func split(path string) (folder, name string) {
	folder, name = filepath.Split(path)
	return folder + ".", name
}

// pathError names the path once, without the system call.
func pathError(path string, err error) error {
	if detail, ok := errors.AsType[*fs.PathError](err); ok {
		err = detail.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}
