// Package index is the pool's index: volumes, files, range maps, placements
// and the queues of background work, all in one tree.
//
// Methods that read a file also take the ID of one in a snapshot. Those that
// change a file keep what its volume's snapshots need.
//
// One goroutine at a time may change it, and any number may read it meanwhile.
// A method that visits entries stops at visit's first error and returns it,
// except that [Stop] ends the visit quietly.
package index
