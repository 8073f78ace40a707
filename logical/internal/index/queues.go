package index

import (
	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

func (x *Writer) mark(key []byte, on bool) error {
	if on {
		return derived(x.PutEntry(key, nil))
	}
	return derived(x.DeleteEntry(key))
}

func (x *Index) marked(key []byte) (bool, error) {
	_, found, err := x.lookup(key)
	return found, err
}

// SetDegraded adds a placement to those that need rebuilding, or takes it out.
func (x *Writer) SetDegraded(id chunk.ID, on bool) error {
	return x.mark(keyOfPlacement(degradedKey, id), on)
}

// IsDegraded reports whether a placement is among those that need rebuilding.
func (x *Index) IsDegraded(id chunk.ID) (bool, error) {
	return x.marked(keyOfPlacement(degradedKey, id))
}

// Degraded visits the placements that need rebuilding, from an ID on. If part of their
// list is known to be lost, it finds them among all placements.
func (x *Index) Degraded(from chunk.ID, visit func(chunk.ID) error) error {
	if !x.damage.overlapsPrefix([]byte{degradedKey}) {
		return x.scanPlacementKeys(degradedKey, from, func(id chunk.ID, _ []byte) error { return visit(id) })
	}
	return x.Placements(from, func(p *chunk.Placement) error {
		if p.Sound() {
			return nil
		}
		return visit(p.ID)
	})
}

// SetGarbage says whether a placement has blocks without an owner, which are yet
// to be freed.
func (x *Writer) SetGarbage(id chunk.ID, on bool) error {
	return x.mark(keyOfPlacement(garbageKey, id), on)
}

// IsGarbage reports whether a placement has blocks that are yet to be freed.
func (x *Index) IsGarbage(id chunk.ID) (bool, error) { return x.marked(keyOfPlacement(garbageKey, id)) }

// Garbage visits the placements that have blocks which are yet to be freed.
func (x *Index) Garbage(visit func(chunk.ID) error) error {
	return x.scanPlacementKeys(garbageKey, chunk.ID{}, func(id chunk.ID, _ []byte) error { return visit(id) })
}

// AddCold notes that much of a placement has been left to snapshots. The region is
// the chunk of a file, not of a physical one, that may hold the rest.
func (x *Writer) AddCold(id chunk.ID, rest chunk.Region) error {
	var w wire.Writer
	w.ID(rest.File)
	w.Int(int64(rest.Chunk))
	return derived(x.PutEntry(keyOfPlacement(coldKey, id), w))
}

// DeleteCold takes a placement off the list of cold ones.
func (x *Writer) DeleteCold(id chunk.ID) error {
	return derived(x.DeleteEntry(keyOfPlacement(coldKey, id)))
}

// Cold visits the cold placements, from an ID on.
func (x *Index) Cold(from chunk.ID, visit func(id chunk.ID, rest chunk.Region) error) error {
	return x.scanPlacementKeys(coldKey, from, func(id chunk.ID, value []byte) error {
		r := wire.Read(value)
		rest := chunk.Region{File: r.ID(), Chunk: chunk.Index(r.Int(int64(chunk.MaxIndex - 1)))}
		if err := r.Done("the list of cold data"); err != nil {
			return err
		}
		return visit(id, rest)
	})
}

func keyOfDirtyRegion(d chunk.Device, s chunk.Region) []byte {
	return wire.AppendKeyInt(wire.AppendKeyID([]byte{dirtyRegionKey, byte(d)}, s.File), int64(s.Chunk))
}

// SetDirtyRegion notes that a device missed a change to a region, and so may hold rows
// there that no placement names, or says that it no longer does.
func (x *Writer) SetDirtyRegion(d chunk.Device, s chunk.Region, on bool) error {
	return x.mark(keyOfDirtyRegion(d, s), on)
}

// HasDirtyRegion reports whether a device has missed a change to a region.
func (x *Index) HasDirtyRegion(d chunk.Device, s chunk.Region) (bool, error) {
	return x.marked(keyOfDirtyRegion(d, s))
}

// DirtyRegions visits the regions that a device has missed changes to.
func (x *Index) DirtyRegions(d chunk.Device, visit func(chunk.Region) error) error {
	prefix := []byte{dirtyRegionKey, byte(d)}
	return x.scan(prefix, tree.After(prefix), func(key *wire.Reader, _ []byte) error {
		key.U8()
		s := chunk.Region{File: key.KeyID(), Chunk: takeChunk(key)}
		if err := key.Done("the list of missed changes"); err != nil {
			return err
		}
		return visit(s)
	})
}

// SetPending says whether a file's data may not follow its policy yet.
func (x *Writer) SetPending(id file.ID, on bool) error {
	if on {
		x.listings.Add(1)
	}
	return x.mark(keyOfFile(pendingKey, id), on)
}

// Listings returns how often a file has been made pending since the index was opened.
func (x *Index) Listings() uint64 { return x.listings.Load() }

// IsPending reports whether a file's data may not follow its policy yet.
func (x *Index) IsPending(id file.ID) (bool, error) { return x.marked(keyOfFile(pendingKey, id)) }

// Pending visits the files whose data may not follow their policy yet.
func (x *Index) Pending(from file.ID, visit func(file.ID) error) error {
	return x.scanFileKeys(pendingKey, from, visit)
}

// SetKept says whether some of a file's data keeps more redundancy than its
// policy asks for, for the sake of a snapshot or a clone.
func (x *Writer) SetKept(id file.ID, on bool) error { return x.mark(keyOfFile(keptKey, id), on) }

// Kept visits the files that keep redundancy for others.
func (x *Index) Kept(visit func(file.ID) error) error {
	return x.scanFileKeys(keptKey, file.ID{}, visit)
}

func (x *Index) scanFileKeys(kind byte, from file.ID, visit func(file.ID) error) error {
	return x.scanKind(keyOfFile(kind, from), func(key *wire.Reader, _ []byte) error {
		id := key.KeyID()
		if err := key.Done("the list of policy changes"); err != nil {
			return err
		}
		return visit(id)
	})
}
