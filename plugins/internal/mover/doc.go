// Package mover carries out tiering's moves, and records them. It runs a user's commands
// itself, and lends a [Pass] to the scheduler for the work in the background.
//
// # Damage
//
// The pool moves files in batches, and a batch's error does not say whose it is. When a
// batch meets damage, the mover retries what is left in halves, until the damaged file is
// alone. Only that file is backed off, for an hour.
//
// # Locking
//
// One pass or migration at a time holds the gate, during all its I/O. A user's command
// interrupts a background pass to get it. The gate's own mutex and Mover.mu guard a few
// fields each, and are never held during I/O.
package mover
