package chunk

import (
	"cmp"

	"loris/file"
)

// Region is one chunk of a file: of a user's file, or of a physical one.
type Region struct {
	File  file.ID
	Chunk Index
}

// Compare orders regions by file, then by chunk.
func (r Region) Compare(other Region) int {
	return cmp.Or(r.File.Compare(other.File), cmp.Compare(r.Chunk, other.Chunk))
}

// Region returns the part of a physical file that holds a shard.
func (p *Placement) Region(shard Shard) Region { return Region{p.File(shard), p.ID.Chunk} }
