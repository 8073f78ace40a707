// Package flash keeps cached copies on the SSDs of what programs read from slower devices.
// docs/flash.md gives the rules.
//
// A copy is part of its placement's entry in the index, so whatever changes the contents
// drops the copy in the same Tx. It counts toward neither redundancy nor used space.
//
// # Locking
//
// A [Cache] has one lock for its queue of wishes, under which nothing else is taken, and one
// that is held while wishes are fulfilled, before the writer lock.
package flash
