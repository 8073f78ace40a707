package snapshot

import (
	"cmp"
	"context"
	"fmt"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// rangesAtOnce bounds the range maps that a comparison reads in one go.
const rangesAtOnce = 256

// comparison implements [delta.Delta]. An entry of the older state that the newer one lacks
// is a dead version that died between the two. A block of the newer state is the older
// one's unless its extent was born between them.
type comparison struct {
	m            *txn.Manager
	volume       file.VolumeID
	older, newer file.VolumeID
	from, to     index.Epoch
	visited      sharedChunks
}

// Compare compares a snapshot, or if that is zero an empty volume, with a later snapshot of
// the same volume or with that volume itself.
func (vs *Volumes) Compare(older, newer file.VolumeID) (delta.Delta, error) {
	catalog := vs.m.Index.Catalog()
	c := &comparison{m: vs.m, volume: newer, older: older, newer: newer, to: index.Now}
	if err := c.Valid(); err != nil {
		return nil, err
	}
	if s, is := catalog.Snapshots[newer]; is {
		c.volume, c.to = s.Of, s.Epoch
	} else if err := vs.m.WriteBack(); err != nil {
		return nil, err
	}
	base := catalog.Snapshots[older]
	c.from = base.Epoch
	if older != 0 && (base.Of != c.volume || c.from > c.to) {
		return nil, fmt.Errorf("%w: %s is no earlier snapshot of the same volume", file.ErrInvalid, base.Name)
	}
	return c, nil
}

func (c *comparison) Older() file.VolumeID { return c.older }
func (c *comparison) Newer() file.VolumeID { return c.newer }

func (c *comparison) Valid() error {
	catalog := c.m.Index.Catalog()
	for _, id := range []file.VolumeID{c.older, c.newer} {
		if _, err := find(catalog, id); id != 0 && err != nil && !catalog.Volumes[id].Writable() {
			return fmt.Errorf("a snapshot has been destroyed meanwhile: %w", file.ErrNotFound)
		}
	}
	return nil
}

func (c *comparison) Replaced(ctx context.Context, visit func(file.Number, file.Key) error) error {
	if c.older == 0 || c.from == c.to {
		return nil
	}
	among := index.Lifetimes{BornBy: c.from, DiedAfter: c.from, DiedBy: c.to}
	return c.m.Index.DeadVersions(c.volume, among, func(dead index.DeadVersion) error {
		return cmp.Or(visit(dead.File().Number, dead.Attr()), ctx.Err())
	})
}

// chunkChange is the blocks of a chunk that may differ between the two states.
type chunkChange struct {
	chunk       chunk.Index
	data, holes chunk.Bits
	extents     []index.Extent // that have the data
}

func (c *comparison) Runs(n file.Number, whole bool, visit func(delta.Run) error) error {
	return c.runs(n, whole, visit, func(chunkChange) (*origins, error) { return nil, nil })
}

func (c *comparison) SharedRuns(n file.Number, whole bool, visit func(delta.Run) error) error {
	return c.runs(n, whole, visit, func(change chunkChange) (*origins, error) { return c.findOrigins(n, change) })
}

func (c *comparison) runs(n file.Number, whole bool, visit func(delta.Run) error, find func(chunkChange) (*origins, error)) error {
	runs := joiner{file: n, visit: visit}
	for next := chunk.Index(0); next < chunk.MaxIndex; {
		var changes []chunkChange
		first := next
		err := c.m.Reads.Do(file.ID{Volume: c.newer, Number: n}, func(bool) (err error) {
			changes, next, err = c.changes(n, whole, first)
			return err
		})
		if err != nil {
			return err
		}
		for _, change := range changes {
			shared, err := find(change)
			if err != nil {
				return err
			}
			if err := runs.addChunk(change, shared); err != nil {
				return err
			}
		}
	}
	return runs.flush()
}

// changes compares a file's chunks from first up to an end of its choosing.
func (c *comparison) changes(n file.Number, whole bool, first chunk.Index) (changes []chunkChange, end chunk.Index, err error) {
	newer, end, err := c.ranges(file.ID{Volume: c.newer, Number: n}, first, chunk.MaxIndex)
	var older []index.Range
	if err == nil && !whole {
		older, end, err = c.ranges(file.ID{Volume: c.older, Number: n}, first, end)
	}
	for len(older) > 0 || len(newer) > 0 && newer[0].Chunk < end {
		var before, after index.Range
		change := chunkChange{chunk: min(firstChunk(older), firstChunk(newer))}
		if firstChunk(older) == change.chunk {
			before, older = older[0], older[1:]
		}
		if firstChunk(newer) == change.chunk {
			after, newer = newer[0], newer[1:]
		}
		change.holes = before.Data().Minus(after.Data())
		for _, e := range after.Extents {
			if e.Birth <= c.from {
				e.Blocks = e.Blocks.Minus(before.Data())
			}
			if !e.Blocks.Empty() {
				change.data, change.extents = change.data.Or(e.Blocks), append(change.extents, e)
			}
		}
		if !change.data.Or(change.holes).Empty() {
			changes = append(changes, change)
		}
	}
	return changes, end, err
}

func firstChunk(ranges []index.Range) chunk.Index {
	if len(ranges) == 0 {
		return chunk.MaxIndex
	}
	return ranges[0].Chunk
}

// ranges returns a file's range maps from first up to limit, or up to an earlier end.
func (c *comparison) ranges(id file.ID, first, limit chunk.Index) (ranges []index.Range, end chunk.Index, err error) {
	end = limit
	err = c.m.Index.Ranges(id, file.Span{Start: first.Block(0), End: limit.Block(0)}, func(r index.Range) error {
		if len(ranges) == rangesAtOnce {
			end = r.Chunk
			return index.Stop
		}
		ranges = append(ranges, r)
		return nil
	})
	return ranges, end, err
}

// joiner passes on the runs of a file, each as long as it can be.
type joiner struct {
	file  file.Number
	visit func(delta.Run) error
	run   delta.Run
}

func (j *joiner) addChunk(change chunkChange, shared *origins) error {
	for i := range change.data.Or(change.holes).All() {
		next := delta.Run{Kind: delta.Data, Span: change.chunk.Span(i, i+1)}
		switch {
		case change.holes.Has(i):
			next.Kind = delta.Hole
		case shared != nil && shared[i].kind != 0:
			next.Kind, next.Source, next.At = shared[i].kind, shared[i].file, shared[i].block
		}
		if j.continues(next) {
			j.run.Span.End = next.Span.End
			continue
		}
		if err := j.flush(); err != nil {
			return err
		}
		j.run = next
	}
	return nil
}

func (j *joiner) continues(next delta.Run) bool {
	r := j.run
	if r.Kind != next.Kind || r.Span.End != next.Span.Start {
		return false
	}
	if r.Kind == delta.Data || r.Kind == delta.Hole {
		return true
	}
	overlapsItself := r.Kind == delta.InNewer && r.Source == j.file && next.At >= r.Span.Start
	return r.Source == next.Source && r.At+r.Span.Len() == next.At && r.Span.Len() < delta.MaxShared && !overlapsItself
}

func (j *joiner) flush() error {
	if j.run.Span.Empty() {
		return nil
	}
	return j.visit(j.run)
}
