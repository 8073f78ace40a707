// Package txn is the one way to change a pool. It owns the writer lock, checkpoints,
// the record, the intent log, and the decision to stop writing.
//
// [Manager.Update] lends out a [Tx], which alone can change the index, the devices
// and the metadata's pages. A Tx has the pool checkpointed if it changed anything, and
// writes changed pages out when they grow too many. There is no rollback. An error
// before a Tx's first change is a refusal, and one after it stops the pool, so that a
// half-made change is never checkpointed.
//
// In a pool with both fast and slow devices, the slow ones are written to as [Deferred]
// work, and the writer lock is lent to express Txs meanwhile. See docs/lanes.md.
//
// The whole lock order is in the documentation of package logical.
package txn
