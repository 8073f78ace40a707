// Package snapshot makes, destroys and rolls back volumes and snapshots.
//
// A receive or a clone *stages* its volume: users go on seeing the old state, or no
// volume, until [Volumes.Commit] shows the whole result at once. [Volumes.Compare] finds
// what has changed between two snapshots from the dead list and the births of extents.
//
// Destroying a volume or a snapshot only hides it. [Free] then removes its entries in bounded steps, which
// package maint runs as a job.
//
// # Locking
//
// A rollback holds a lock of its own from start to end, before the writer lock.
package snapshot
