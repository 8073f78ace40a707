package naming

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

// maxCopy bounds the time that one request takes. Programs ask again for the rest.
const maxCopy = 1 << 30

// transfer is what is left of a copy_file_range.
type transfer struct {
	from, to        file.Number
	off, at, length int64
	mayShare        bool
}

// CopyFileRange takes several operations unless it can share all, so a crash may
// show just its beginning. The kernel has applied RLIMIT_FSIZE, and has refused
// ranges that overlap.
func (fs *filesystem) CopyFileRange(cancel <-chan struct{}, req *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	x := transfer{
		from: subject(&req.InHeader), to: file.Number(req.NodeIdOut),
		off: int64(req.OffIn), at: int64(req.OffOut), length: int64(min(req.Len, maxCopy)),
		mayShare: req.OffIn%file.BlockSize == req.OffOut%file.BlockSize,
	}
	files := []file.Number{x.to}
	if !frozen(x.from) {
		files = append(files, x.from)
	}
	var done int64
	for x.length > 0 && (done == 0 || !isClosed(cancel)) {
		var n int64
		// This request does not say whether the caller has CAP_FSETID.
		err := fs.changeData(req.Uid != 0, func(t *tx) (err error) {
			n, err = t.transferSome(x)
			return err
		}, files...)
		switch {
		case err == nil:
			done, x.off, x.at, x.length = done+n, x.off+n, x.at+n, x.length-n
		case errors.Is(err, file.ErrUnshareable) && x.mayShare:
			x.mayShare = false
		case done > 0, errors.Is(err, errPastEnd):
			return uint32(done), fuse.OK // the next request meets the error again
		default:
			return 0, fs.status(&req.InHeader, err)
		}
	}
	return uint32(done), fuse.OK
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// transferSome shares or copies the first bytes of a transfer, and counts them.
func (t *tx) transferSome(x transfer) (int64, error) {
	source, err := t.store.Stat(t.id(x.from))
	if err != nil {
		return 0, err
	}
	target, err := t.store.Stat(t.id(x.to))
	if err != nil {
		return 0, err
	}
	x.length = min(x.length, source.Size-x.off)
	if x.length <= 0 {
		return 0, errPastEnd
	}
	if !x.mayShare {
		return t.copySome(x)
	}
	if skew := x.off % file.BlockSize; skew != 0 {
		x.length = min(x.length, file.BlockSize-skew)
		return t.copySome(x)
	}
	// Zeros follow the end of a file, so a block that ends both needs no trimming.
	n := x.length
	if x.off+n < source.Size || x.at+n < target.Size {
		n -= n % file.BlockSize
	}
	if n == 0 {
		return t.copySome(x)
	}
	blocks := file.Span{Start: file.BlocksFor(x.off), End: file.BlocksFor(x.off + n)}
	t.clone = &file.Clone{From: t.id(x.from), Span: blocks, To: t.id(x.to), At: file.BlocksFor(x.at)}
	t.op.Extend(t.id(x.to), x.at+n)
	return n, nil
}

// copySome copies the hole or some of the data that a transfer begins with.
func (t *tx) copySome(x transfer) (int64, error) {
	from, to := t.id(x.from), t.id(x.to)
	data, err := t.store.NextData(from, file.Span{Start: file.Block(x.off / file.BlockSize), End: file.BlocksFor(x.off + x.length)})
	if err != nil {
		return 0, err
	}
	if data.Empty() || data.Start.Bytes() > x.off {
		if !data.Empty() {
			x.length = data.Start.Bytes() - x.off
		}
		t.op.Zero(to, x.at, x.length)
		t.op.Extend(to, x.at+x.length)
		return x.length, nil
	}
	buf := make([]byte, min(x.length, data.End.Bytes()-x.off, maxRequest))
	n, err := file.ReadAt(t.store, from, x.off, buf, file.Requested)
	t.op.Write(to, x.at, buf[:n])
	return int64(n), err
}
