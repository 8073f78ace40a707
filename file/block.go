package file

// Block is the index of a block in a file, or a count of blocks.
type Block int64

const (
	// BlockSize is the unit of reads, writes, holes and checksums.
	BlockSize = 4096
	// MaxSize is the largest size of a file.
	MaxSize = 1 << 60
	// MaxBlock is the end of the largest file.
	MaxBlock Block = MaxSize / BlockSize
)

// BlocksFor returns the number of blocks that hold size bytes.
func BlocksFor(size int64) Block { return Block((size + BlockSize - 1) / BlockSize) }

// Bytes returns the offset of block b, or the size of b blocks.
func (b Block) Bytes() int64 { return int64(b) * BlockSize }

// Span is the blocks from Start up to, but not including, End.
type Span struct{ Start, End Block }

// Whole returns the span of every block that a file can have.
func Whole() Span { return Span{0, MaxBlock} }

// Len returns the number of blocks in s.
func (s Span) Len() Block { return max(0, s.End-s.Start) }

// Empty reports whether s has no block.
func (s Span) Empty() bool { return s.End <= s.Start }

// Contains reports whether b lies in s.
func (s Span) Contains(b Block) bool { return s.Start <= b && b < s.End }

// Intersect returns the blocks that lie in both spans.
func (s Span) Intersect(other Span) Span {
	return Span{max(s.Start, other.Start), min(s.End, other.End)}
}

// Split cuts buf, whose length is a multiple of BlockSize, into blocks that
// share its memory.
func Split(buf []byte) [][]byte {
	blocks := make([][]byte, len(buf)/BlockSize)
	for i := range blocks {
		blocks[i] = buf[i*BlockSize:][:BlockSize]
	}
	return blocks
}
