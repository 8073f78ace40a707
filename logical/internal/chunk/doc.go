// Package chunk describes how one chunk of a file lies on devices. A chunk is an
// aligned mebibyte: the unit that is placed, moved and shared.
//
// A [Coding] divides a chunk's blocks among shards, and numbers the blocks of
// each shard as rows. Parity shards protect the data shards row by row. A
// [Piece] is some rows of one shard on one device, and a [Placement] lists a
// chunk's pieces. [RefCounts] count the owners of a placement that is shared. Nothing
// here does I/O.
package chunk

import "loris/file"

// Blocks is the number of blocks in a chunk.
const Blocks = 256

// Index numbers the chunks of a file.
type Index int64

// MaxIndex is the end of the largest file.
const MaxIndex = Index(file.MaxBlock / Blocks)

// Of returns the chunk that holds a block.
func Of(b file.Block) Index { return Index(b / Blocks) }

// Cover returns the chunks from first up to end that hold a span's blocks.
func Cover(s file.Span) (first, end Index) {
	if s = s.Intersect(file.Whole()); s.Empty() {
		return 0, 0
	}
	return Of(s.Start), Of(s.End-1) + 1
}

// Block returns the chunk's i-th block.
func (c Index) Block(i int) file.Block { return file.Block(c)*Blocks + file.Block(i) }

// Span returns the chunk's blocks from lo up to hi.
func (c Index) Span(lo, hi int) file.Span { return file.Span{Start: c.Block(lo), End: c.Block(hi)} }

// Within returns the chunk's blocks that lie in a span.
func (c Index) Within(s file.Span) Bits {
	if s = s.Intersect(c.Span(0, Blocks)); s.Empty() {
		return Bits{}
	}
	return Run(int(s.Start-c.Block(0)), int(s.End-c.Block(0)))
}
