// Package plan decides which data moves where. It reads a pool and its history,
// and changes neither.
//
// A ranking says where a file would like to be, and its worth says whether it
// deserves the room: the time that a device saves it for each byte. A [Round]
// serves pinned files first and then the others by worth, each displacing only
// what is worth clearly less. Last, it restores the fast devices' headroom.
//
// # Guarantees
//
// A round never plans to move the same data twice, nor to fill a device beyond
// what the pool leaves free. Its memory has a bound. It looks for files to evict
// only when it needs room, and evicts one that is in use only once it has seen
// every file of the pool.
//
// # Locking
//
// None. A round, and the [Sweep] that it is given, belong to one goroutine.
package plan
