// Package stripe holds the blocks of a chunk in memory, and computes with them:
// parity, reconstruction and compression. It does no I/O.
//
// A [Buffer] says which rows of each shard are wanted and which are good. Package
// devset fills it from the devices, and a [Codec] works out the rest. The arithmetic
// of a new RAID level belongs here, and its shape in package chunk.
//
// A Codec is safe for concurrent use, and has one lock for its coders. A Buffer or an
// [Arena] belongs to one goroutine at a time.
package stripe
