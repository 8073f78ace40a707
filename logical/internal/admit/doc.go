// Package admit decides whether the pool has room for an operation, before the cache
// takes it. It owns the ledger of admitted space, and the volumes' quotas.
//
// # Locking
//
// A [Controller] is safe for concurrent use. The ledger, the quotas and the sum of
// pending policy changes each have a lock; only the last is held while another, the
// ledger's, is taken. None is held across I/O: admission reads the index outside them.
package admit
