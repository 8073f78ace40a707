// Package transfer hides an object store's latency. An [Outbox] uploads objects
// in the background and serves them meanwhile. A [Cache] fetches ranges of
// objects in parallel, and keeps them for a while.
//
// Neither verifies anything. Both bound their memory, and take less at a time
// when the store is so slow that requests might time out.
//
// One goroutine at a time may send; everything else may be called concurrently.
package transfer
