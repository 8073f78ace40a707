package index

import (
	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// WindowChunks is the length of a window: the aligned part of a file that is merged at
// once. It is long enough that a seek between two windows costs a disk little.
const WindowChunks chunk.Index = 8

// FirstRewriteFork begins the forks that are kept for copies of extents. Those are written
// before the index has their placements, so no other write may choose their IDs.
const FirstRewriteFork = chunk.MaxFork - 1<<20

// Window names a window by its first chunk.
type Window chunk.Region

// WindowOf returns the window that holds a chunk of a file.
func WindowOf(id file.ID, at chunk.Index) Window { return Window{id, at - at%WindowChunks} }

// Span returns the window's blocks.
func (w Window) Span() file.Span { return w.Chunk.Span(0, int(WindowChunks)*chunk.Blocks) }

// Next returns the window after w.
func (w Window) Next() Window { return Window{w.File, w.Chunk + WindowChunks} }

// Compare orders windows as the index does.
func (w Window) Compare(other Window) int { return chunk.Region(w).Compare(chunk.Region(other)) }

func keyOfSplit(w Window) []byte {
	return wire.AppendKeyInt(keyOfFile(splitKey, w.File), int64(w.Chunk))
}

// SetSplit says whether a window may lie in more parts than it has to. The zero window
// stands for all that are not listed.
func (x *Writer) SetSplit(w Window, on bool) error { return x.mark(keyOfSplit(w), on) }

// IsSplit reports whether a window is listed as split.
func (x *Index) IsSplit(w Window) (bool, error) { return x.marked(keyOfSplit(w)) }

// Splits visits the windows that are listed as split, from one on.
func (x *Index) Splits(from Window, visit func(Window) error) error {
	return x.scanKind(keyOfSplit(from), func(key *wire.Reader, _ []byte) error {
		w := takeWindow(key)
		if err := key.Done("the list of split files"); err != nil {
			return err
		}
		return visit(w)
	})
}

func takeWindow(key *wire.Reader) Window {
	w := Window{key.KeyID(), takeChunk(key)}
	key.Require(w.Chunk%WindowChunks == 0)
	return w
}

// Era stands for the epochs between two neighbouring snapshots that still exist. No snapshot
// tells the extents of one era apart, so they can be merged.
type Era file.VolumeID

// EraOf returns the era in which an extent of a live file was born.
func (c *Catalog) EraOf(id file.ID, e Extent) Era { return Era(c.Holder(id.Volume, e.Birth, Now)) }

// ByPlacement returns one extent for each placement of a range, and each shift within it.
// That has the blocks of all such extents, and the rest of the first.
func (r Range) ByPlacement() []Extent {
	if len(r.Extents) < 2 {
		return r.Extents
	}
	type place struct {
		id    chunk.ID
		shift int
	}
	extents, found := make([]Extent, 0, len(r.Extents)), map[place]int{}
	for _, e := range r.Extents {
		if i, ok := found[place{e.Placement, e.Shift}]; ok {
			extents[i].Blocks = extents[i].Blocks.Or(e.Blocks)
		} else {
			found[place{e.Placement, e.Shift}], extents = len(extents), append(extents, e)
		}
	}
	return extents
}
