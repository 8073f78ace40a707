package index

import (
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
	"loris/logical/internal/space"
)

// listCached keeps the list of the placements with a cached copy in step with a change.
func (x *Writer) listCached(old, p *chunk.Placement) error {
	had, has := old != nil && old.Cached.Exists(), p != nil && p.Cached.Exists()
	switch {
	case had == has:
		return nil
	case had:
		return x.SetCached(old.ID, false)
	}
	return x.SetCached(p.ID, true)
}

// SetCached adds a placement to the list of those with a cached copy, or takes it off.
func (x *Writer) SetCached(id chunk.ID, on bool) error {
	return x.mark(keyOfPlacement(cachedKey, id), on)
}

// Cached visits the placements that have a cached copy, from an ID on.
func (x *Index) Cached(from chunk.ID, visit func(chunk.ID) error) error {
	return x.scanPlacementKeys(cachedKey, from, func(id chunk.ID, _ []byte) error { return visit(id) })
}

// EncodeCached returns the totals of the cached copies, or nil if there are none:
//
//	each device with some: device u8 | blocks
func (t *Totals) EncodeCached() []byte {
	var w wire.Writer
	for n, blocks := range t.Cached {
		if blocks > 0 {
			w.U8(uint8(n))
			w.Block(blocks)
		}
	}
	return w
}

// DecodeCached reads what EncodeCached returns.
func DecodeCached(body []byte) (cached space.Supply, err error) {
	r := wire.Read(body)
	for r.Len() > 0 {
		n := r.Uint(chunk.MaxDevices - 1)
		cached[n] = r.Block()
	}
	return cached, r.Done("the totals of the cached copies")
}

func keyOfLanded(w Window) []byte {
	return wire.AppendKeyInt(keyOfFile(landedKey, w.File), int64(w.Chunk))
}

// SetLanded says whether a window may have small writes that are yet to be folded.
func (x *Writer) SetLanded(w Window, on bool) error { return x.mark(keyOfLanded(w), on) }

// IsLanded reports whether a window is listed as having such writes.
func (x *Index) IsLanded(w Window) (bool, error) { return x.marked(keyOfLanded(w)) }

// Landed visits the windows that may have such writes, from one on.
func (x *Index) Landed(from Window, visit func(Window) error) error {
	return x.scanKind(keyOfLanded(from), func(key *wire.Reader, _ []byte) error {
		w := takeWindow(key)
		if err := key.Done("the list of landed writes"); err != nil {
			return err
		}
		return visit(w)
	})
}
