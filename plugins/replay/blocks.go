package replay

import (
	"iter"
	"math/bits"

	"loris/file"
	"loris/internal/lib/heat"
)

// chunkBytes is the size of a chunk: the aligned mebibyte by which the daemon caches and folds.
const chunkBytes = heat.Blocks * file.BlockSize

// blocks is a set of the blocks of a chunk.
type blocks [heat.Blocks / 64]uint64

// blocksIn returns the blocks from first up to end.
func blocksIn(first, end int) (b blocks) {
	for i := range b {
		from, to := min(max(first-64*i, 0), 64), min(max(end-64*i, 0), 64)
		b[i] = (1<<to - 1) &^ (1<<from - 1)
	}
	return b
}

func blocksOf(parts heat.Parts) (b blocks) {
	for first := 0; first < heat.Blocks; first += heat.PartBlocks {
		if parts&heat.PartsOf(first, first+1) != 0 {
			b = b.or(blocksIn(first, first+heat.PartBlocks))
		}
	}
	return b
}

func (b blocks) or(other blocks) blocks {
	for i := range b {
		b[i] |= other[i]
	}
	return b
}

func (b blocks) minus(other blocks) blocks {
	for i := range b {
		b[i] &^= other[i]
	}
	return b
}

func (b blocks) empty() bool { return b == blocks{} }

func (b blocks) count() (n int) {
	for _, word := range b {
		n += bits.OnesCount64(word)
	}
	return n
}

func (b blocks) bytes() int64 { return int64(b.count()) * file.BlockSize }

// bounds returns the first block, and the one after the last.
func (b blocks) bounds() (first, end int) {
	for i, word := range b {
		if word != 0 && end == 0 {
			first = 64*i + bits.TrailingZeros64(word)
		}
		if word != 0 {
			end = 64*i + bits.Len64(word)
		}
	}
	return first, end
}

// runs returns how many runs of neighbouring blocks there are, and the length of the longest.
func (b blocks) runs() (count, longest int) {
	first, end := b.bounds()
	for i, length := first, 0; i < end; i++ {
		length++
		if b[i/64]&(1<<(i%64)) == 0 {
			length = 0
		}
		if length == 1 {
			count++
		}
		longest = max(longest, length)
	}
	return count, longest
}

// span returns the blocks that a request touches, which are at least one.
func (q request) span() file.Span {
	return file.Span{Start: file.Block(q.Offset / file.BlockSize), End: file.BlocksFor(q.Offset + max(1, q.Bytes))}
}

// chunksOf yields the chunks that a span of a disk touches, with its blocks in each.
func chunksOf(disk file.Number, span file.Span) iter.Seq2[place, blocks] {
	return func(yield func(place, blocks) bool) {
		for start := span.Start - span.Start%heat.Blocks; start < span.End; start += heat.Blocks {
			if !yield(place{disk, int64(start / heat.Blocks)}, blocksIn(int(span.Start-start), int(span.End-start))) {
				return
			}
		}
	}
}
