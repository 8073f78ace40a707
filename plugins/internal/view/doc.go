// Package view is the pool as tiering sees it. Every part of the engine learns of
// devices, files and health here, so this is the one place that says which devices are
// fast, and how fast.
//
// # Damage
//
// One unreadable part of the index must not stop tiering, and must not be read again on
// every pass: a disk can take seconds over each bad sector. So a [Pool] remembers the
// files that could not be described and the file numbers that could not be listed, and
// does not ask for them again for an hour. A listing that runs into such a gap still fails
// once, but the end of the gap is not searched for again.
//
// # Locking
//
// Pool.mu guards that memory, and the progress of a rebuild. It is never held during a call of the pool.
package view
