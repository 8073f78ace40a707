package file

import (
	"errors"
	"fmt"
)

// The kinds of error. Layers wrap them with detail; test for them with
// [errors.Is].
var (
	ErrNotFound = errors.New("no such file")
	ErrExists   = errors.New("file exists")
	ErrNoAttr   = errors.New("no such attribute")
	ErrInvalid  = errors.New("invalid value")
	ErrTooLarge = errors.New("too large")
	ErrNoSpace  = errors.New("no space left")
	ErrReadOnly = errors.New("read-only")
	// ErrQuota is an [ErrNoSpace] that a volume's quota causes.
	ErrQuota = fmt.Errorf("%w in the quota", ErrNoSpace)
	// ErrUnshareable means that blocks must be copied, as they cannot be shared.
	ErrUnshareable = errors.New("the policies differ")
	// ErrCorrupt means that a device returned bytes other than those written.
	ErrCorrupt = errors.New("damaged")
	// ErrIO means that a device failed or is missing.
	ErrIO = errors.New("I/O error")
)
