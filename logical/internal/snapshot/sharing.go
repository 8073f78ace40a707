package snapshot

import (
	"slices"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// A comparison remembers so many shared placements, and so many chunks for each. Data
// that it fails to recognise is sent again, which costs only space.
const (
	maxSharedPlacements = 1 << 18
	maxSharers          = 4
)

// origins tells for each block of a chunk where else it lies. A kind of zero is nowhere.
type origins [chunk.Blocks]struct {
	kind  delta.Kind
	file  file.Number
	block file.Block
}

// sharedChunks lists chunks that have been visited, by a placement that they share.
type sharedChunks map[chunk.ID][]chunk.Region

// findOrigins looks for a chunk's changed data in the chunks that were visited before it, and
// in the older state of the file that the data was first written to.
func (c *comparison) findOrigins(n file.Number, change chunkChange) (found *origins, err error) {
	own := chunk.Region{File: file.ID{Volume: c.newer, Number: n}, Chunk: change.chunk}
	for _, e := range change.extents {
		shared, err := c.isShared(e)
		if err != nil {
			return nil, err
		}
		if !shared {
			continue
		}
		if found == nil {
			found = new(origins)
		}
		candidates := slices.Clone(c.visited[e.Placement])
		if c.older != 0 {
			candidates = append(candidates, chunk.Region{File: file.ID{Volume: c.older, Number: e.Placement.Stream}, Chunk: e.Placement.Chunk})
		}
		var matched chunk.Bits
		for _, other := range slices.DeleteFunc(candidates, func(other chunk.Region) bool { return other == own }) {
			blocks, err := c.match(own, other, found)
			if err != nil {
				return nil, err
			}
			matched = matched.Or(blocks)
		}
		if !e.Blocks.Minus(matched).Empty() {
			c.remember(e.Placement, own)
		}
	}
	return found, nil
}

// isShared reports whether some other extent has any of an extent's blocks.
func (c *comparison) isShared(e index.Extent) (bool, error) {
	refs, err := c.m.Index.RefCounts(e.Placement)
	if refs == nil {
		return false, err
	}
	refs.Add(e.Constraint, e.Source(), -1)
	return !refs.Referenced().And(e.Source()).Empty(), nil
}

func (c *comparison) remember(placement chunk.ID, region chunk.Region) {
	if c.visited == nil {
		c.visited = sharedChunks{}
	}
	if known := c.visited[placement]; len(known) < maxSharers && len(c.visited) < maxSharedPlacements {
		c.visited[placement] = append(known, region)
	}
}

// match notes the blocks that a chunk has in common with another, and returns them. It reads
// both range maps anew and at one moment, since a placement's ID may pass to other data.
func (c *comparison) match(own, other chunk.Region, found *origins) (matched chunk.Bits, err error) {
	var mine, theirs index.Range
	err = c.m.Reads.Stable(func() (err error) {
		mine, err = c.m.Index.Range(own.File, own.Chunk)
		if err == nil {
			theirs, err = c.m.Index.Range(other.File, other.Chunk)
		}
		return err
	})
	if err != nil {
		return matched, err
	}
	kind := delta.InNewer
	if other.File.Volume == c.older {
		kind = delta.InOlder
	}
	for _, e := range mine.Extents {
		for _, source := range theirs.Extents {
			if source.Placement != e.Placement {
				continue
			}
			for stored := range e.Source().And(source.Source()).All() {
				origin := &found[stored-e.Shift]
				origin.kind, origin.file, origin.block = kind, other.File.Number, other.Chunk.Block(stored-source.Shift)
				matched.Add(stored - e.Shift)
			}
		}
	}
	return matched, nil
}
