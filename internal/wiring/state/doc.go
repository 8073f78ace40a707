// Package state keeps the state folder: what a machine remembers of its pools.
//
// The devices alone are a pool, so all of this can be lost and made again by an
// import. Each pool has a [Folder] that only its owner can enter. A [Record] is
// replaced atomically, and only by the holder of the folder's [Lock].
//
// That lock is a flock on the folder, so it ends with its process. Readers take none.
package state
