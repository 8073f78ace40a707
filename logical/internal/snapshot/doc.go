// Package snapshot makes, destroys and rolls back volumes and snapshots.
//
// Destroying one only hides it. [Free] then removes its entries in bounded steps, which
// package maint runs as a job.
//
// # Locking
//
// A rollback holds a lock of its own from start to end, before the writer lock.
package snapshot
