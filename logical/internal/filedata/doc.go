// Package filedata reads and writes the contents of files: their range maps, and the
// reference counts on placements that snapshots and clones share.
//
// A [Store] is the pool's [txn.Applier]. It gathers the writes to each chunk, so that
// the chunk is placed and coded once. The functions that take a [txn.Tx] keep extents,
// reference counts and a file's totals in step, for whoever changes a range map.
//
// # Locking
//
// The package has no lock of its own. Changes need a Tx, and take the stable lock while
// the modules and the index disagree. Reads go through [conflict.Reads].
package filedata
