// Package fsck verifies a whole pool, and repairs what redundancy cannot.
//
// [Check] works on a pool that was opened read-only, which nothing changes. A [Repair]
// runs in one Tx while the pool is being opened. Neither has a lock of its own.
package fsck
