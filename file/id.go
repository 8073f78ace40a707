package file

import (
	"cmp"
	"fmt"
)

// VolumeID names a volume within a pool.
type VolumeID uint32

// Number names a file within a volume.
type Number uint64

const (
	// FirstNumber is the lowest number that [Stack.NewID] returns. The naming
	// layer gives the numbers below it fixed meanings.
	FirstNumber Number = 16
	// MaxNumber leaves the top 20 bits of an inode number for a snapshot.
	MaxNumber Number = 1<<44 - 1
)

// ID names a file.
type ID struct {
	Volume VolumeID
	Number Number
}

// Compare orders IDs by volume, then by number.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Volume, other.Volume), cmp.Compare(id.Number, other.Number))
}

// Next returns the ID that follows id in its volume.
func (id ID) Next() ID { return ID{id.Volume, id.Number + 1} }

func (id ID) String() string { return fmt.Sprintf("%d:%d", id.Volume, id.Number) }
