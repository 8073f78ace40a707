// Package wire reads and writes the fields of on-disk structures. Fixed-width
// values are little-endian, except in keys, where big-endian makes them sort.
//
// A [Reader] takes untrusted bytes, and keeps its first failure for [Reader.Done] to
// report. A Reader or a [Writer] belongs to one goroutine.
package wire
