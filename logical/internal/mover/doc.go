// Package mover copies data that is stored already. It is the one mechanism behind
// moves, changes of policy, rebuilds, repairs, rebalancing and evacuation, and its
// [Throttle] is the one way in which background work yields to programs.
//
// A [Run] works in steps. It reads a step's chunks without a lock, while the step before
// is written. Then, in a Tx, it reads again those that have changed, and writes the new
// pieces. Before any other Tx but an express one begins, it commits those and switches the
// placements. The next checkpoint makes that durable.
//
// A [Sweep] feeds runs with many chunks in the order in which those lie on the disks. It
// watches each from the time that it looks up its addresses.
//
// # Locking
//
// A run holds one of the mover's memory tokens from the start of a step until that is
// written, so tokens come before the writer lock. Its outcome has a lock under which
// nothing else is taken.
package mover
