package members

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
	"loris/physical/device"
)

// AwaitLabel reads a device's label, whoever is using the device, and however long it takes. With
// [physical.ErrTruncated] or a [ReusedError], it returns the label too. Errors name the path.
func AwaitLabel(hint state.Hint) (physical.Label, error) {
	path := hint.Path
	if spec.IsBucket(path) {
		return peekBucket(hint)
	}
	label, err := peek(path)
	if detail, ok := errors.AsType[*fs.PathError](err); ok && !errors.Is(err, file.ErrIO) {
		err = detail.Err
	}
	if err != nil {
		return label, fmt.Errorf("%s: %w", path, err)
	}
	return label, nil
}

func peek(path string) (physical.Label, error) {
	info, err := os.Stat(path)
	if err != nil {
		return physical.Label{}, err
	}
	if kind := info.Mode().Type(); kind != 0 && kind != fs.ModeDevice {
		return physical.Label{}, errors.New("neither a block device nor an image file")
	}
	f, err := os.Open(path)
	if err != nil {
		return physical.Label{}, err
	}
	defer func() { _ = f.Close() }()
	size, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return physical.Label{}, err
	}
	view := window{f, file.Block(size / file.BlockSize)}
	member, err := physical.Open(view, spec.Layouts())
	if errors.Is(err, physical.ErrTruncated) {
		// The front label still says whose it is, if the size is no obstacle.
		view.size = file.MaxBlock
		member, _ = physical.Open(view, spec.Layouts())
	}
	if member == nil {
		return physical.Label{}, err
	}
	if err != nil {
		return member.Label(), err
	}
	if contents := foreignContents(view, member); contents != "" {
		return member.Label(), &ReusedError{contents}
	}
	return member.Label(), nil
}

// foreignContents ignores the end of a device that has grown, which may hold anything.
func foreignContents(view window, member physical.Member) string {
	if reclaimer, ok := member.(physical.Reclaimer); ok {
		view.size = min(view.size, reclaimer.FormattedSize())
	}
	return device.Foreign(view)
}

// window is a device that can only be read, and is not claimed.
type window struct {
	file *os.File
	size file.Block
}

func (w window) Size() file.Block               { return w.size }
func (window) Write(file.Block, [][]byte) error { return file.ErrReadOnly }
func (window) Flush() error                     { return nil }
func (window) Close() error                     { return nil }

func (w window) Read(at file.Block, blocks [][]byte) error {
	data := make([]byte, file.Block(len(blocks)).Bytes())
	dropCached(w.file, at.Bytes(), int64(len(data)))
	if _, err := w.file.ReadAt(data, at.Bytes()); err != nil {
		return fmt.Errorf("%w: %w", file.ErrIO, err)
	}
	for i, block := range file.Split(data) {
		copy(blocks[i], block)
	}
	return nil
}

// dropCached makes a read go to the device, which may have changed behind the
// page cache. It drops a wide span, as the kernel keeps a large page that a span
// covers only in part. Read-ahead is turned off, so as to leave little behind.
func dropCached(f *os.File, offset, length int64) {
	const span = 2 << 20
	start, end := offset/span*span, (offset+length+span-1)/span*span
	_ = unix.Fadvise(int(f.Fd()), start, end-start, unix.FADV_DONTNEED)
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_RANDOM)
}
