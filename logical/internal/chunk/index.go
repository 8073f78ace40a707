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
	s = s.Intersect(file.Whole())
	if s.Empty() {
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
	s = s.Intersect(c.Span(0, Blocks))
	if s.Empty() {
		return Bits{}
	}
	return Run(int(s.Start-c.Block(0)), int(s.End-c.Block(0)))
}
