// Package stream encodes and decodes what loris send writes: a snapshot, or the changes
// between two. docs/stream.md gives the format, which is a promise like the on-disk one.
//
// A stream describes files, and knows nothing of devices or of how a pool stores names.
// It is untrusted input. A [Reader] verifies each frame before it returns any of it,
// holds one frame at a time, and checks the range of every field. A [Cursor] checks
// their order. Whether a record fits the volume is for the receiver to check.
package stream
