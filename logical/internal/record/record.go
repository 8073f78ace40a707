package record

import (
	"slices"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/physical"
)

// ID is a record's random name.
type ID uint64

// Sequence counts a pool's records. Records that were written apart can have
// the same one.
type Sequence uint64

// maxCount bounds stored counters, so that their sums cannot overflow.
const maxCount = 1 << 54

// Record describes a checkpoint.
type Record struct {
	ID, Parent ID
	Sequence   Sequence
	Changed    Sequence      // of the last record that held a user's change
	Holders    chunk.Devices // that are sure to get the next record

	// Format is the pool's. Only from format 2 on are there Features.
	Format   physical.FormatVersion
	Features feature.Set

	Log intent.Logs
	Metadata
	NextNumber file.Number
	Totals     index.Totals
	Devices    []Device
	Sections   Sections
}

// Metadata says where the index lies, and in how many copies.
type Metadata struct {
	Index     tree.Ref
	IndexEnd  file.Block // where the index's next page goes
	Copies    int        // of the index, the record and the log
	Achieved  int        // copies that every page is sure to have; zero if one is lost
	Reliance  Reliance
	Scattered bool // some pages of the index may lie on the wrong devices
}

// Reliance is the most that a policy asks. It decides whether remote devices
// hold the metadata.
type Reliance struct {
	Copies int  // that the safest policy needs
	Pinned bool // a policy with redundancy has a remote tier
}

// Device is what a record knows of a device.
type Device struct {
	Number chunk.Device
	ID     physical.DeviceID
	Name   string
	Layout string
	Class  physical.Class
	Speeds physical.Speeds
	Size   file.Block
	Root   physical.Root

	// Left is the last record written with the device in use, or zero if it is
	// in use now.
	Left Sequence
	// Broken says that its module cannot be written to until it is rebuilt.
	Broken bool
	// StalePages says that it may hold pages that the index has freed.
	StalePages bool
	// Doubt is the part of the index's file that it may have failed to store.
	Doubt file.Span
	// Evacuating says that it is being emptied, in favour of Replacements if it has any.
	Evacuating   bool
	Replacements chunk.Devices
	// Expendable says that it may go although some data can be read nowhere else.
	Expendable bool

	ReadErrors, WriteErrors, ChecksumErrors int64
	Sections                                Sections
}

// Find returns the device with an ID, or nil.
func (r *Record) Find(id physical.DeviceID) *Device {
	if i := slices.IndexFunc(r.Devices, func(d Device) bool { return d.ID == id }); i >= 0 {
		return &r.Devices[i]
	}
	return nil
}

// ValidSpeeds reports whether each speed is a number that can be divided by.
func ValidSpeeds(s physical.Speeds) bool {
	return min(s.SequentialRead, s.SequentialWrite, s.RandomRead, s.RandomWrite) >= 1e-3 &&
		max(s.SequentialRead, s.SequentialWrite, s.RandomRead, s.RandomWrite) <= 1e18
}
