// Package cache is a bounded write-back cache over a [file.Backing]. It also
// reads ahead, and reports how files are used as [file.Session] values.
//
// # Batches
//
// Operations collect in the open batch. [Cache.Drain] freezes that batch
// between two operations and hands its net effect to the backing, while a new
// open batch takes over. A read looks at the open batch, then the frozen one,
// and only then below, so it never depends on how far a drain has got. The cache
// asks the backing for a drain when the open batch grows, but never makes one
// by itself.
//
// A pool with both fast and slow devices sorts operations into two lanes. Each lane
// then has its own batches, its own limit and its own write-back, so a stream to a disk
// holds up no writer to an SSD.
//
// # Guarantees
//
//   - An operation is taken whole or not at all, and only once the backing has
//     admitted it. A drain never holds part of one.
//   - After a failed drain everything stays readable, and operations and Sync
//     return that failure.
//   - Size and Blocks in [file.Info] are exact. Reserved is exact after a Reserve,
//     a Punch or a drain; in between, writes are taken to fill reserved holes.
//     Saved is the backing's, asked for each time if the file is or was compressed.
//   - Pages and bookkeeping fit in [Options.Size]. Only a read-only pool's intent
//     log, and an operation that is larger than the cache, go beyond it.
//   - An idle cache does no I/O, and has no timer once its sessions have ended.
//
// Nothing else may change the backing's files while a cache lies over it, but for
// [Cache.Clone], which blocks its target meanwhile, and what [Cache.Forget] is told of.
//
// # Locking
//
// Cache.order makes admitting an operation and adding it to the open batch one
// step, and keeps cuts between such steps. Readers never take it. Cache.mu comes
// second and guards all state. It is never held during a call of the backing or
// a copy of blocks: a page never changes once it is in the index, and a reference
// keeps it from being reused.
//
// What is read from below may be overtaken by an operation before it is cached.
// Blocks are protected by a fetch, which an overlapping change marks as stale,
// and everything else by the version of the file's entry.
package cache
