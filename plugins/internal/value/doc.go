// Package value is the value model: what is known of each unit of data, and the
// policies that decide from it whether a unit deserves a faster device.
//
// A unit is a range of a large file, or a whole small one. A [Model] learns from
// uses and moves. A [Policy] reads a model and says what a unit is
// worth, and whether it may take the place of another. [Least] keeps the units
// that are first to go, and a [Budget] limits the moves.
//
// # Guarantees
//
// The package does no I/O and has no clock: time and events come from its caller,
// which is the daemon or a replay. A model's memory has a bound, at which the
// least used units are forgotten.
//
// # Locking
//
// A model has one lock, and hands out copies. Everything else belongs to one
// goroutine.
package value
