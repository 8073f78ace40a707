// Package limits holds the bounds on a pool's memory and on the steps of its work.
// Tests shrink them, so that small pools take the paths that only large ones would.
package limits

import "loris/file"

const mib file.Block = 1 << 20 / file.BlockSize

// Limits are the bounds of one pool.
type Limits struct {
	// IndexMemory is the bytes of unchanged pages of the index that are cached.
	IndexMemory int64
	// DirtyPages is where changed pages of the index are written ahead of a checkpoint.
	DirtyPages int
	// DeferredFrees is how many regions a device frees in one checkpoint. Beyond it,
	// deleted chunks wait on the garbage list.
	DeferredFrees int
	// UncommittedRegions is how many regions a device may be given between commits.
	UncommittedRegions int
	// TrackedFiles is how many changed files bring the next checkpoint forward.
	TrackedFiles int
	// ParityBlocks bounds the parity, and the data read for it, that a batch holds.
	ParityBlocks file.Block
	// RecompressedBlocks bounds what a batch reads in order to compress it again.
	RecompressedBlocks file.Block

	// StepEntries is how many entries a step of a rollback or of destroying visits.
	StepEntries int
	// QueueEntries is how many entries of a queue a job takes in one step.
	QueueEntries int
	// WalkPages is how many pages of the index a job looks at in one step.
	WalkPages int
	// JobBlocks is about how much data a job moves in one step.
	JobBlocks file.Block
	// MoveChunks is how many chunks the mover reads at once.
	MoveChunks int
	// UnswitchedChunks is how many moved chunks may wait for one commit.
	UnswitchedChunks int
	// SurveyMemory is the bytes of addresses and checksums that a scrub or a rebuild sorts at a time.
	SurveyMemory int64
	// SweepMemory bounds those bytes together with the data that a rebuild reads in passing.
	SweepMemory int64
}

// Default returns the limits of a real pool.
func Default() Limits {
	return Limits{
		IndexMemory: 32 << 20, DirtyPages: 1024, DeferredFrees: 1 << 15, UncommittedRegions: 1 << 15, TrackedFiles: 1 << 16,
		ParityBlocks: 16 * mib, RecompressedBlocks: 32 * mib,
		StepEntries: 1 << 15, QueueEntries: 8192, WalkPages: 512, JobBlocks: 512 * mib, MoveChunks: 2048, UnswitchedChunks: 8192,
		SurveyMemory: 48 << 20, SweepMemory: 128 << 20,
	}
}

// Tiny returns limits that a handful of files exceeds.
func Tiny() Limits {
	return Limits{
		DirtyPages: 2, DeferredFrees: 2, UncommittedRegions: 3, TrackedFiles: 4,
		ParityBlocks: 8, RecompressedBlocks: 20,
		StepEntries: 5, QueueEntries: 3, WalkPages: 2, JobBlocks: mib, MoveChunks: 2, UnswitchedChunks: 3,
		SurveyMemory: 8 << 10, SweepMemory: 64 << 10,
	}
}
