// Package devset owns a pool's devices: the state of each, its queue of writes, its
// deferred frees, and the choice of a copy to read.
//
// A [Set] changes devices. Package txn keeps it, and lends it to one Tx at a time, so
// the writer lock guards it. Everyone else has a [Reader], which shows the devices as
// an immutable [View]. The set publishes a new view whenever a device changes its
// state, so only the figures for space can be out of date.
//
// A new device state is a [State] and rows of the table in state.go. It is entered by
// a method of Set, and so only under the writer lock. I/O outside that lock never
// changes a state: it notes a failure, and the next Tx faults the device.
//
// # Sick devices
//
// A local device's requests run under a watchdog. When one times out, the [Arbiter] may
// abandon the device: its requests then fail, which frees any Tx that is stuck in it.
// Reads do not wait that long. [Reader.Try] leaves a late read behind, and [Reader.Fill]
// asks a sick device only for what no other has.
//
// # Locking
//
// Each disk has a lock that makes long reads take turns, and the list of damage that
// reads have met has another. Nothing of the pool's is taken under either.
package devset
