// Package index is the pool's index: volumes, files, range maps, placements
// and the queues of background work, all in one tree.
//
// An [Index] only reads, and any number of goroutines may use it. Changes go through
// its [Writer], which package txn keeps to itself and lends to one Tx at a time.
//
// Methods that read a file also take the ID of one in a snapshot. Those that
// change a file keep what its volume's snapshots need. A method that visits entries
// stops at visit's first error and returns it, except that [Stop] ends the visit quietly.
package index
