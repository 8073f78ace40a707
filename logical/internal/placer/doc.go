// Package placer decides where data should lie. Its functions are pure: they take a
// view of the devices, their free space and a policy, and return a layout. The package
// has no state and no lock, and does no I/O.
//
// [Choose] gives new rows their devices. A [Plan] returns the [Target] for a chunk
// that exists already, and package mover carries that out. A new RAID level gets its
// width in policy.go, and a new reason to move data is a new Plan.
package placer
