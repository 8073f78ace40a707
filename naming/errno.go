package naming

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
)

// refusal is an errno that a POSIX rule calls for. It has its own type so that
// an errno from a device, wrapped in a store's error, never reaches a program.
type refusal syscall.Errno

func (r refusal) Error() string { return syscall.Errno(r).Error() }

const (
	errNoEntry      = refusal(syscall.ENOENT)
	errNameTooLong  = refusal(syscall.ENAMETOOLONG)
	errNotFolder    = refusal(syscall.ENOTDIR)
	errIsFolder     = refusal(syscall.EISDIR)
	errNotEmpty     = refusal(syscall.ENOTEMPTY)
	errTooManyLinks = refusal(syscall.EMLINK)
	errNotPermitted = refusal(syscall.EPERM)
	errUnsupported  = refusal(syscall.EOPNOTSUPP)
	errPastEnd      = refusal(syscall.ENXIO)
	errShortBuffer  = refusal(syscall.ERANGE)
	errValueTooLong = refusal(syscall.E2BIG)
	errListFull     = refusal(syscall.ENOSPC)
)

// errPanicked stands for the error of a request that a panic has ended.
var errPanicked = errors.New("the request panicked")

func errnoOf(err error) syscall.Errno {
	var r refusal
	switch {
	case errors.Is(err, file.ErrCorrupt), errors.Is(err, file.ErrIO):
		return syscall.EIO
	case errors.As(err, &r):
		return syscall.Errno(r)
	case errors.Is(err, file.ErrNoAttr):
		return syscall.ENODATA
	case errors.Is(err, file.ErrNotFound):
		return syscall.ESTALE
	case errors.Is(err, file.ErrExists):
		return syscall.EEXIST
	case errors.Is(err, file.ErrInvalid):
		return syscall.EINVAL
	case errors.Is(err, file.ErrTooLarge):
		return syscall.EFBIG
	case errors.Is(err, file.ErrQuota):
		return syscall.EDQUOT
	case errors.Is(err, file.ErrNoSpace):
		return syscall.ENOSPC
	case errors.Is(err, file.ErrReadOnly):
		return syscall.EROFS
	}
	return syscall.EIO
}

// status turns the outcome of a request into its reply. EIO tells a program
// nothing of the cause, so that is logged.
func (fs *filesystem) status(h *fuse.InHeader, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	errno := errnoOf(err)
	fs.requests.countError(errno)
	if errno == syscall.EIO {
		fs.log.Error("request failed", "opcode", h.Opcode, "pid", h.Pid, "cause", err, "file", fs.id(subject(h)))
	}
	return fuse.Status(errno)
}
