package naming

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// Lseek calls nothing a hole until the kernel has written back its pages there, since
// a program may have filled them through a mapping.
func (fs *filesystem) Lseek(_ <-chan struct{}, req *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	off, err := fs.seek(subject(&req.InHeader), int64(req.Offset), req.Whence)
	out.Offset = uint64(off)
	return fs.status(&req.InHeader, err)
}

func (fs *filesystem) seek(n file.Number, off int64, whence uint32) (int64, error) {
	info, err := fs.stack.Stat(fs.id(n))
	if err != nil {
		return 0, err
	}
	if off < 0 || off >= info.Size {
		return 0, errPastEnd
	}
	rest := file.Span{Start: file.Block(off / file.BlockSize), End: file.BlocksFor(info.Size)}
	switch whence {
	case unix.SEEK_DATA:
		data, err := fs.nextData(n, rest)
		if err == nil && data == rest.End {
			err = errPastEnd
		}
		return max(off, data.Bytes()), err
	case unix.SEEK_HOLE:
		hole, err := fs.nextHole(n, rest)
		return min(max(off, hole.Bytes()), info.Size), err
	}
	return 0, file.ErrInvalid
}

// nextData returns the first block of a span that may hold data, or else the span's end.
func (fs *filesystem) nextData(n file.Number, rest file.Span) (file.Block, error) {
	hole, _, err := fs.holeAt(n, rest)
	return hole.End, err
}

// nextHole returns the first block of a span that is a certain hole, or else the span's end.
func (fs *filesystem) nextHole(n file.Number, rest file.Span) (file.Block, error) {
	for !rest.Empty() {
		run, err := fs.stack.NextData(fs.id(n), rest)
		if err != nil {
			return 0, err
		}
		if !run.Empty() && run.Start == rest.Start {
			rest.Start = run.End
			continue
		}
		hole, known, err := fs.holeAt(n, rest)
		if err != nil || !hole.Empty() {
			return rest.Start, err
		}
		if !known {
			break
		}
		rest.Start++ // a mapping has filled this block
	}
	return rest.End, nil
}

// holeAt returns the hole that a span begins with, which may be empty. If the kernel does
// not write its pages back in time, the hole is not known, and so is empty too.
func (fs *filesystem) holeAt(n file.Number, s file.Span) (hole file.Span, known bool, err error) {
	hole, err = fs.storedHoleAt(n, s)
	if err != nil || hole.Empty() {
		return hole, true, err
	}
	flushed := fs.flushMapped(n, hole, seekPatience)
	if !flushed {
		return file.Span{Start: s.Start, End: s.Start}, false, nil
	}
	hole, err = fs.storedHoleAt(n, hole)
	return hole, true, err
}

// storedHoleAt returns the hole that a span begins with in the store, which may be empty.
func (fs *filesystem) storedHoleAt(n file.Number, s file.Span) (file.Span, error) {
	run, err := fs.stack.NextData(fs.id(n), s)
	if !run.Empty() {
		s.End = run.Start
	}
	return s, err
}
