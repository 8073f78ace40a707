package physical

import (
	"errors"

	"github.com/google/uuid"

	"loris/file"
)

// The reasons why a device cannot be opened as a member.
var (
	ErrNoLabel   = errors.New("not a Loris device")
	ErrNewer     = errors.New("written by a newer Loris")
	ErrTruncated = errors.New("smaller than when it joined its pool")
)

// PoolID names a pool for good.
type PoolID uuid.UUID

func (id PoolID) String() string { return uuid.UUID(id).String() }

// DeviceID names a device for as long as it is in its pool.
type DeviceID uuid.UUID

func (id DeviceID) String() string { return uuid.UUID(id).String() }

// Label says whose a device is. Its IDs and layout never change.
type Label struct {
	Pool     PoolID
	PoolName string
	Device   DeviceID
	Layout   string
	// Encrypted is set by [Encrypter.Encrypt], and is an error in a label to format with.
	Encrypted bool
}

// MaxRecordLen is the longest [Record] body in format 1. See [FormatVersion.MaxRecordLen].
const MaxRecordLen = 32<<10 - 128

// Record is the description of a checkpoint. Only the pool can read its body.
type Record struct {
	Sequence uint64
	Body     []byte
}

// Member is a device of a pool: a label, the places that a pool can find
// without a root, and a module. Its methods may run beside the module's, and
// the log's beside the records'.
type Member interface {
	Label() Label
	// Records returns the whole records on the device, newest first.
	Records() ([]Record, error)
	// WriteRecord stores a record durably, in place of all but the newest.
	WriteRecord(Record) error
	// LogSize returns the number of blocks that are kept for the intent log.
	LogSize() file.Block
	// ReadLog reads blocks of the intent log. Nothing vouches for them.
	ReadLog(at file.Block, blocks [][]byte) error
	// WriteLog stores blocks of the intent log durably.
	WriteLog(at file.Block, blocks [][]byte) error
	// Mend checks and repairs: it counts the bad copies of the label and of the newest
	// record. If repair is set, it rewrites those, and any that are out of date.
	Mend(repair bool) (bad int, err error)
	// Module opens the module at a root. It takes the place of any earlier one.
	Module(root Root, options Options) (Module, error)
	// Erase durably removes the labels and the records.
	Erase() error
	// Close releases the device.
	Close() error
}

// Class is a kind of device. The values are stored on disk, and a lower one is
// faster.
type Class uint8

// The classes.
const (
	SSD Class = iota + 1
	HDD
	Remote
)

func (c Class) String() string {
	names := [...]string{"unknown", "ssd", "hdd", "remote"}
	if int(c) >= len(names) {
		c = 0
	}
	return names[c]
}

// Speeds are those of a device under its layout.
type Speeds struct {
	SequentialRead, SequentialWrite float64 // bytes a second
	RandomRead, RandomWrite         float64 // 4 KiB requests a second
}
