// Package logical joins devices into a pool, and gives each file its own RAID
// level and devices.
//
// A [Pool] is a [file.Backing]. Its index maps each mebibyte of a file, a cell,
// to placements, which list the pieces that hold it; snapshots and clones name
// the same placements. Data, index and pieces change in memory and in the
// modules' uncommitted state; a checkpoint commits the modules and then writes
// the record that names their roots, so it is atomic across devices.
// docs/design.md gives the reasons.
//
// # Locking
//
// One goroutine at a time holds the writer lock, and with it may change the
// index, the modules and the record. It also holds the stable lock while the
// modules and the index disagree about where data lies. A read takes no lock at
// first; only if that attempt meets a change, or needs parity, does it try again
// under the stable lock's read side. Everyone but the writer learns of devices
// from an immutable view. Admit and Sync do not need the writer lock, unless
// Sync needs a checkpoint.
package logical
