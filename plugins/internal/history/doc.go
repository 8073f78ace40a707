// Package history remembers how each file has been used and moved.
//
// A [Store] holds changed records in memory and saves them to Badger in batches.
// History is advice, so nothing here fails: trouble with the folder is logged,
// and the store carries on with what it can read and what fits in memory. Both
// memory and folder have a bound, at which the least used records go.
// Beside the records, a store keeps bundles: what its user holds in memory, and
// saves as a whole.
//
// # Keeping Badger harmless
//
// Badger ends the process, from goroutines of its own, if it meets a damaged
// table or writes to a mapped file on a full disk. So it is open for writing
// only during a save, which begins with a check for ample room and ends with a
// seal: a list of the files and their checksums. It is never shown files that do
// not match the seal. A crash during a save therefore loses the history.
//
// # Locking
//
// One lock guards a store, and is held during its I/O. A lock on the folder
// keeps other processes out.
package history
