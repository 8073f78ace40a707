package filedata

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/flash"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// ErrCrowded says that data was left where it is for lack of room.
var ErrCrowded = fmt.Errorf("too few devices have room: %w", file.ErrNoSpace)

// ExtentAt is an extent of a chunk of a file.
type ExtentAt struct {
	chunk.Region
	index.Extent
}

// ErrOvertaken says that extents changed while they were being copied.
var ErrOvertaken = errors.New("the file has changed meanwhile")

// Rewrite is some extents of one chunk of a live file, on their way to one new placement.
// They keep their eras, so the file's snapshots go along. The data is read without a
// lock; Adopt notices whether anything has changed since BeginRewrite.
type Rewrite struct {
	chunk.Region
	Extents []index.Extent
	// Sources are the placement of each extent.
	Sources []*chunk.Placement

	// ID is that of the new placement, once it has been claimed.
	ID chunk.ID

	flash   *flash.Cache
	claims  *claims
	watches []*conflict.Watch
	outcome error
}

// BeginRewrite looks up the placements of some extents. The caller must call End.
func (s *Store) BeginRewrite(at chunk.Region, extents []index.Extent) (*Rewrite, error) {
	w := &Rewrite{Region: at, Extents: extents, flash: s.Flash, claims: &s.claims, outcome: ErrCrowded}
	for _, e := range extents {
		w.watches = append(w.watches, s.m.Watches.Start(e.Placement))
		pl, err := s.m.Index.PlacementOf(e)
		if errors.Is(err, index.ErrDangling) {
			err = cmp.Or(w.unchanged(s.m.Index), err)
		}
		if err != nil {
			w.End()
			return nil, err
		}
		w.Sources = append(w.Sources, pl)
	}
	return w, nil
}

// claims holds the IDs of the placements that rewrites are making.
type claims struct {
	mu  sync.Mutex // under which nothing else is taken
	ids map[chunk.ID]bool
}

// set claims or releases an ID, and reports whether that changed anything.
func (c *claims) set(id chunk.ID, claimed bool) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ids == nil {
		c.ids = map[chunk.ID]bool{}
	}
	changed = c.ids[id] != claimed
	c.ids[id] = true
	if !claimed {
		delete(c.ids, id)
	}
	return changed
}

// ClaimIDs gives rewrites of distinct chunks IDs with one fork, so that those of a file
// will lie in one physical file. Nothing else takes the IDs before their End.
func (s *Store) ClaimIDs(rewrites []*Rewrite) error {
	for fork := index.FirstRewriteFork; fork <= chunk.MaxFork; fork++ {
		claimed, err := s.claimFork(rewrites, fork)
		if claimed {
			return nil
		}
		for _, w := range rewrites {
			w.release()
		}
		if err != nil {
			return err
		}
	}
	return fmt.Errorf("the number of versions of a chunk is %w", file.ErrTooLarge)
}

func (s *Store) claimFork(rewrites []*Rewrite, fork chunk.Fork) (claimed bool, err error) {
	for _, w := range rewrites {
		id := chunk.ID{Stream: w.File.Number, Chunk: w.Chunk, Fork: fork}
		free := s.claims.set(id, true)
		if !free {
			return false, nil
		}
		w.ID = id
		if used, err := s.m.Index.Placement(id); used != nil || err != nil {
			return false, err
		}
	}
	return true, nil
}

func (w *Rewrite) release() {
	w.claims.set(w.ID, false)
	w.ID = chunk.ID{}
}

// End lets go of the extents and of the ID, once nothing more is written under it.
func (w *Rewrite) End() {
	w.stopWatching()
	w.release()
}

// stopWatching reports whether the extents' placements have changed.
func (w *Rewrite) stopWatching() (changed bool) {
	for _, watch := range w.watches {
		stale := watch.Stop()
		changed = changed || stale
	}
	return changed
}

// Blocks returns the blocks of the chunk that the extents hold.
func (w *Rewrite) Blocks() chunk.Bits { return index.Range{Extents: w.Extents}.Data() }

// Buffers returns the buffers that read the extents into a table.
func (w *Rewrite) Buffers(t *stripe.Table, arena *stripe.Arena) (buffers []*stripe.Buffer) {
	for i, e := range w.Extents {
		buffers = append(buffers, stripe.ForContents(w.Sources[i], e.Source(), t[:], -e.Shift, arena))
	}
	return buffers
}

// cachedBlocks returns the blocks of the chunk that were read from flash in a chunk with a cached copy.
func (w *Rewrite) cachedBlocks() chunk.Bits {
	var cached, landed chunk.Bits
	for i, e := range w.Extents {
		cached = cached.Or(w.Sources[i].Cached.Blocks.Shifted(e.Shift).And(e.Blocks))
		if w.Sources[i].Landed {
			landed = landed.Or(e.Blocks)
		}
	}
	if cached.Empty() {
		return cached
	}
	return cached.Or(landed)
}

// Fail says why the rewrite is given up.
func (w *Rewrite) Fail(why error) { w.outcome = why }

// Outcome returns nil if the new placement is in use, and otherwise why it is not.
func (w *Rewrite) Outcome() error { return w.outcome }

// unchanged returns [ErrOvertaken] unless the file still has the extents.
func (w *Rewrite) unchanged(x *index.Index) error {
	r, err := x.Range(w.File, w.Chunk)
	if err != nil {
		return err
	}
	if !x.Catalog().Volumes[w.File.Volume].Writable() || slices.ContainsFunc(w.Extents, func(e index.Extent) bool { return r.Find(e) != e }) {
		return ErrOvertaken
	}
	return nil
}

// Adopt puts the extents in a new placement whose rows are durable. If they have changed,
// it frees those rows instead. The caller holds the stable lock.
func (w *Rewrite) Adopt(tx *txn.Tx, pl *chunk.Placement) error {
	w.outcome = w.canAdopt(tx, pl)
	if w.outcome != nil {
		current, _ := tx.Placement(pl.ID) // there is none, unless the ID has been taken
		return tx.Vacate(pl, current)
	}
	defer tx.Manager().Reads.Block(w.File)()
	w.flash.Inherit(w.File, pl.ID, w.cachedBlocks())
	return Amend(tx, w.File, func(f *File) error {
		if err := tx.SetPlacement(nil, pl); err != nil {
			return err
		}
		moved, refs := slices.Clone(w.Extents), new(chunk.RefCounts)
		for i := range moved {
			moved[i].Placement, moved[i].Shift = pl.ID, 0
		}
		for _, era := range alike(tx.Catalog(), w.File, moved) {
			e := joined(era)
			refs.Add(e.Constraint, e.Source(), 1)
			if err := f.replaceExtent(tx, w.Chunk, index.Extent{}, e, pl); err != nil {
				return err
			}
		}
		if err := StoreRefCounts(tx, pl, refs); err != nil {
			return err
		}
		for _, e := range w.Extents {
			if err := f.Discard(tx, w.Chunk, e, e.Blocks); err != nil {
				return err
			}
		}
		return nil
	})
}

// canAdopt reads all that Adopt will change, so that damage stops it before its first change.
func (w *Rewrite) canAdopt(tx *txn.Tx, pl *chunk.Placement) error {
	changed := w.stopWatching()
	if changed {
		return ErrOvertaken
	}
	taken, placementErr := tx.Placement(pl.ID)
	_, refsErr := tx.RefCounts(pl.ID)
	_, fileErr := tx.File(w.File)
	if err := cmp.Or(w.unchanged(tx.Index), placementErr, refsErr, fileErr); err != nil {
		return err
	}
	if taken != nil {
		return ErrOvertaken
	}
	if v := tx.Devices.View(); pl.Devices()&^v.Online != 0 {
		return fmt.Errorf("%s has failed: %w", v.Names(pl.Devices()&^v.Online), file.ErrIO)
	}
	for _, e := range w.Extents {
		if err := tx.CanRelease(w.File, w.Chunk, e); err != nil {
			return err
		}
	}
	return nil
}
