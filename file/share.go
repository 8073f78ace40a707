package file

import "time"

// Slot tells a volume's snapshots apart in inode numbers.
type Slot uint32

// MaxSlot is the highest slot. Zero is the volume's own.
const MaxSlot Slot = 1<<20 - 1

// Snapshot is a read-only volume that holds the files of another as they once
// were, under the same numbers.
type Snapshot struct {
	ID    VolumeID // never given out again
	Of    VolumeID
	Name  string
	Slot  Slot // given out again only after all others
	Taken time.Time
}

// Clone names blocks of one file that are to replace blocks of another, or other
// blocks of the same file. Holes stay holes.
type Clone struct {
	From ID
	Span Span // in From
	To   ID
	At   Block
}

// Target returns the blocks that the clone replaces.
func (c Clone) Target() Span { return Span{c.At, c.At + c.Span.Len()} }
