// Package pack compresses frames of blocks with zstd.
//
// A packed frame is a length u32, a zstd frame of that length, and zeros to the
// end of the block. It has no checksum of its own, as its blocks do.
//
// A [Packer] is safe for concurrent use.
package pack
