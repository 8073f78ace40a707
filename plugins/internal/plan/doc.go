// Package plan decides which data moves where. It reads a pool and its history,
// and changes neither.
//
// A ranking says where a file would like to be, and the policy says which
// of its units deserve the room. This package knows the devices, the pieces and the
// pins. A [Round] serves pinned files first and then units by worth, each
// displacing only what the policy allows. Last, it restores the fast devices' headroom.
//
// # Guarantees
//
// A round never plans to move the same data twice, nor to fill a device beyond
// what the pool leaves free. Its memory has a bound. It looks for data to evict
// only when it needs room, and evicts what is in use only once it has seen
// every file of the pool.
//
// # Locking
//
// None. A round, and the [Scan] that it is given, belong to one goroutine.
package plan
