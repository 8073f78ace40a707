package device

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"loris/file"
)

type discardCall func(fd int, offset, length int64) error

// discardFor returns the call that gives a device's space back, or nil. An image
// without holes has been given its space on purpose, so that its host cannot run
// out of room under it.
func discardFor(info fs.FileInfo) discardCall {
	const statBlock = 512
	switch {
	case isBlock(info):
		return trim
	case info.Sys().(*syscall.Stat_t).Blocks*statBlock < info.Size():
		return punch
	}
	return nil
}

func trim(fd int, offset, length int64) error {
	span := [2]uint64{uint64(offset), uint64(length)}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKDISCARD, uintptr(unsafe.Pointer(&span))); errno != 0 {
		return errno
	}
	return nil
}

func punch(fd int, offset, length int64) error {
	return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

// Discard implements [physical.Discarder].
func (d *disk) Discard(span file.Span) (err error) {
	switch {
	case d.readOnly:
		err = file.ErrReadOnly
	case d.discard == nil:
		err = errors.ErrUnsupported
	case span.Start < 0 || span.End > d.Size():
		err = fmt.Errorf("%d blocks do not lie within the device", span.Len())
	case !span.Empty():
		err = d.request(func(fd int) error {
			return uninterrupted(func() error { return d.discard(fd, span.Start.Bytes(), span.Len().Bytes()) })
		})
	}
	if err != nil {
		return d.failure("discarding", span.Start, err)
	}
	return nil
}
