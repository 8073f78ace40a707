// Package fsck verifies a whole pool in bounded memory.
//
// It has no lock. It works on a pool that was opened read-only, which nothing changes.
package fsck
