// Package delta is how the pool tells the naming layer what has changed between two
// states of a volume, at a cost that follows the changes and not the volume's size.
package delta

import (
	"context"

	"loris/file"
)

// Delta compares an older state of a volume with a newer one. It may report what has
// only been laid out anew, but it never hides a change.
type Delta interface {
	// Older returns the snapshot that has the older state, or zero for an empty volume.
	Older() file.VolumeID
	// Newer returns the snapshot or the volume that has the newer state.
	Newer() file.VolumeID
	// Replaced visits each attribute of the older state that the newer one has changed
	// or removed. For a change to a file's size or blocks, the key is empty. It does
	// not visit what is new. The order is arbitrary, and a visit may be repeated.
	Replaced(ctx context.Context, visit func(file.Number, file.Key) error) error
	// Runs visits the changed blocks of a file in order, as [Data] and [Hole] runs.
	// With whole set, the older state counts as having no data.
	Runs(n file.Number, whole bool, visit func(Run) error) error
	// SharedRuns is Runs, but tells which data the older state has, or a run that an
	// earlier call has visited. It may miss some. It is not safe for concurrent use.
	SharedRuns(n file.Number, whole bool, visit func(Run) error) error
	// Valid returns an error if one of the states has been destroyed. What the other
	// methods have told may then be incomplete.
	Valid() error
}

// Kind says what a run of blocks holds.
type Kind uint8

// The kinds of run.
const (
	Data    Kind = iota + 1
	Hole         // where the older state has data
	InOlder      // the blocks of a file in the older state
	InNewer      // the blocks of a file in the newer state
)

// MaxShared is the most blocks that a run of kind [InOlder] or [InNewer] has.
const MaxShared = 1 << 30 / file.BlockSize

// Run is consecutive blocks of a file.
type Run struct {
	Kind Kind
	Span file.Span
	// Source and At are the file and the first block that a shared run equals.
	Source file.Number
	At     file.Block
}
