// Package intent makes small operations durable without a checkpoint.
//
// A [Journal] keeps a copy of each small operation until the next checkpoint.
// To sync a file, it appends to the intent log that file's operations and all
// that they depend on. Where it kept no copy, or the log is full, it asks for a
// checkpoint instead. A checkpoint may leave the slow lane out: see [Journal.CutAround].
//
// # Locking
//
// One lock is held while the log is written, so callers that wait together share
// the next write. A second, taken after it, guards the copies.
package intent
