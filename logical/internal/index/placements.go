package index

import (
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// Placement returns a placement, or nil if there is none.
func (x *Index) Placement(id chunk.ID) (*chunk.Placement, error) {
	value, found, err := x.lookup(keyOfPlacement(placementKey, id))
	if !found {
		return nil, err
	}
	return chunk.Decode(id, value)
}

// ErrDangling means that an extent names blocks that are not there. A reader can
// also meet it while the extent is being changed.
var ErrDangling = fmt.Errorf("a range map names missing blocks: %w", file.ErrCorrupt)

// PlacementOf returns the placement of an extent.
func (x *Index) PlacementOf(l Extent) (*chunk.Placement, error) {
	p, err := x.Placement(l.Placement)
	if err == nil && (p == nil || !l.Source().Minus(p.Contents()).Empty()) {
		return nil, ErrDangling
	}
	return p, err
}

// Placements visits the placements from an ID on.
func (x *Index) Placements(from chunk.ID, visit func(*chunk.Placement) error) error {
	return x.scanPlacementKeys(placementKey, from, func(id chunk.ID, value []byte) error {
		p, err := chunk.Decode(id, value)
		if err != nil {
			return err
		}
		return visit(p)
	})
}

func (x *Index) scanPlacementKeys(kind byte, from chunk.ID, visit func(chunk.ID, []byte) error) error {
	return x.scanKind(keyOfPlacement(kind, from), func(key *wire.Reader, value []byte) error {
		id := takePlacement(key)
		if err := key.Done("a placement's key"); err != nil {
			return err
		}
		return visit(id, value)
	})
}

// UnusedID returns an ID for a chunk of a file that no placement has, and that is not
// reserved. The chunks that fork in one epoch get the same fork, and so lie in one physical file.
func (x *Index) UnusedID(owner file.ID, at chunk.Index, reserved map[chunk.ID]bool) (chunk.ID, error) {
	id, epoch := chunk.ID{Stream: owner.Number, Chunk: at}, x.Catalog().Volumes[owner.Volume].Epoch
	for tried := range Epoch(chunk.MaxFork) + 1 {
		if found, err := x.marked(keyOfPlacement(placementKey, id)); !found && (err != nil || !reserved[id]) {
			return id, err
		}
		id.Fork = chunk.Fork((epoch+tried)%Epoch(FirstRewriteFork-1)) + 1
	}
	return chunk.ID{}, fmt.Errorf("the number of versions of a chunk is %w", file.ErrTooLarge)
}

// SetPlacement replaces old, which is what Placement returns, with p. Either
// may be nil. A placement that needs rebuilding joins the degraded ones.
func (x *Writer) SetPlacement(old, p *chunk.Placement) (err error) {
	id := cmp.Or(p, old).ID
	key := keyOfPlacement(placementKey, id)
	if p == nil {
		err = x.DeleteEntry(key)
	} else {
		err = x.PutEntry(key, p.Encode())
	}
	if err != nil {
		return err
	}
	x.totals.AddPlacement(old, -1)
	x.totals.AddPlacement(p, 1)
	if x.counter.covers(key) && !liesAlike(old, p) {
		x.counter.tally.addPlacement(old, -1)
		x.counter.tally.addPlacement(p, 1)
	}
	if err := x.listCached(old, p); err != nil {
		return err
	}
	if x.hooks.Placed != nil {
		x.hooks.Placed(id)
	}
	if p != nil && p.Sound() {
		return nil // whoever rebuilds it takes it off the list
	}
	return x.SetDegraded(id, p != nil)
}

// liesAlike reports whether a placement has the same rows on the same devices as before,
// as it has after an overwrite.
func liesAlike(old, p *chunk.Placement) bool {
	return old != nil && p != nil && old.Coding == p.Coding && old.Data == p.Data && old.Lost == p.Lost && slices.Equal(old.Pieces, p.Pieces)
}

// RefCounts returns the reference counts on a placement. They are nil if one extent of a live
// file has all of its contents, as is usual.
func (x *Index) RefCounts(id chunk.ID) (*chunk.RefCounts, error) {
	value, found, err := x.lookup(keyOfPlacement(refCountsKey, id))
	if !found {
		return nil, err
	}
	refs, err := chunk.DecodeRefCounts(value)
	if err != nil {
		return nil, err
	}
	return refs, nil
}

// SetRefCounts stores what RefCounts returns.
func (x *Writer) SetRefCounts(id chunk.ID, refs *chunk.RefCounts) error {
	if refs == nil {
		return x.DeleteEntry(keyOfPlacement(refCountsKey, id))
	}
	return x.PutEntry(keyOfPlacement(refCountsKey, id), refs.Encode())
}

// Shared visits the placements whose reference counts are not nil.
func (x *Index) Shared(visit func(chunk.ID) error) error {
	return x.scanPlacementKeys(refCountsKey, chunk.ID{}, func(id chunk.ID, _ []byte) error { return visit(id) })
}

// RefCountsOf returns the reference counts of an extent's placement, which are
// never nil and include the extent.
func (x *Index) RefCountsOf(e Extent) (*chunk.RefCounts, error) {
	refs, err := x.RefCounts(e.Placement)
	if refs == nil {
		refs = new(chunk.RefCounts)
		refs.Add(e.Constraint, e.Source(), 1)
	}
	return refs, err
}

// Frozen reports whether a snapshot holds an extent of a live file.
func (x *Index) Frozen(id file.ID, e Extent) bool { return e.Birth <= x.Catalog().Frozen(id.Volume) }
