package filedata

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/flash"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
)

// watchedReads is how often a read is tried beside changes, before it keeps them out.
const watchedReads = 3

// Read fills blocks of a file, from block first on.
func (s *Store) Read(id file.ID, first file.Block, blocks [][]byte, cause file.Cause) error {
	if first < 0 {
		return fmt.Errorf("a negative block: %w", file.ErrInvalid)
	}
	r := read{Store: s, id: id, span: file.Span{Start: first, End: first + file.Block(len(blocks))}, blocks: blocks, arena: s.m.Codec.NewArena()}
	defer r.arena.Release()
	done, err := s.m.Reads.Try(id, func() error {
		if err := r.locate(); err != nil {
			return err
		}
		return r.fill(devset.Directly)
	})
	for tries := 0; !done; tries++ {
		r.arena.Release()
		done, err = r.retry(tries >= watchedReads)
	}
	if err == nil && cause == file.Requested {
		for _, p := range r.parts {
			s.Flash.Note(flash.Read{Owner: id, From: p.from, Blocks: p.blocks, Missed: p.cached != p.blocks})
		}
	}
	return err
}

// read is a call of Read.
type read struct {
	*Store
	id     file.ID
	span   file.Span
	blocks [][]byte
	arena  *stripe.Arena
	parts  []readPart
}

// readPart is what a read takes from one placement: each block i of its contents goes to the
// read's block i+offset.
type readPart struct {
	from   *chunk.Placement
	blocks chunk.Bits
	offset int
	cached chunk.Bits // those that its cached copy has served
}

func (r *read) fill(how devset.Effort) error {
	r.fillFromFlash(how)
	var buffers []*stripe.Buffer
	for _, p := range r.parts {
		if rest := p.blocks.Minus(p.cached); !rest.Empty() {
			buffers = append(buffers, stripe.ForContents(p.from, rest, r.blocks, p.offset, r.arena))
		}
	}
	err := r.m.Devices.ReadContents(buffers, how)
	r.logDamage(r.id, r.span, buffers)
	r.noteStream(r.id, r.span, buffers)
	if err != nil {
		return fmt.Errorf("file %v, between bytes %d and %d: %w", r.id, r.span.Start.Bytes(), r.span.End.Bytes(), err)
	}
	return nil
}

// fillFromFlash reads what cached copies have. Whatever they fail to return is left to the pieces.
func (r *read) fillFromFlash(how devset.Effort) {
	for i := range r.parts {
		p := &r.parts[i]
		blocks := p.blocks.And(p.from.Cached.Blocks)
		if blocks.Empty() || !r.m.Devices.View().Online.Has(p.from.Cached.Device) {
			continue
		}
		buffer := stripe.ForContents(p.from.CachedCopy(), blocks, r.blocks, p.offset, r.arena)
		_ = r.m.Devices.Fill([]*stripe.Buffer{buffer}, max(how, devset.Fully)) // a plain copy has nothing to work out
		p.cached = buffer.GoodBlocks()
		if p.cached != blocks {
			r.Flash.Distrust(p.from.ID)
		}
	}
}

// retry finds the placements under the stable lock, and then reads them by all means. Unless
// it is to keep the lock meanwhile, a change to one of them makes it fail to be done.
func (r *read) retry(keepLock bool) (done bool, err error) {
	var watches []*conflict.Watch
	var torn <-chan struct{}
	err = r.m.Reads.Stable(func() error {
		if err := r.locate(); err != nil {
			return err
		}
		for i := 0; i < len(r.parts) && torn == nil; i++ {
			torn = r.m.Watches.Torn(r.parts[i].from.ID)
		}
		switch {
		case torn != nil:
		case keepLock:
			return r.fill(devset.Again)
		default:
			for _, p := range r.parts {
				watches = append(watches, r.m.Watches.Start(p.from.ID))
			}
		}
		return nil
	})
	if torn != nil {
		select {
		case <-torn:
			return false, nil
		case <-r.m.Halted(): // so the chunk stays torn
			return true, r.m.Stopped()
		}
	}
	if len(watches) == 0 {
		return true, err
	}
	done, err = true, r.fill(devset.Again)
	for _, watch := range watches {
		changed := watch.Stop()
		done = done && !changed
	}
	return done, err
}

// locate finds the read's parts, and clears the holes.
func (r *read) locate() error {
	x, id, span, blocks, done := r.m.Index, r.id, r.span, r.blocks, r.span.Start
	r.parts = r.parts[:0]
	clearUpTo := func(b file.Block) {
		for ; done < b; done++ {
			clear(blocks[done-span.Start])
		}
	}
	err := x.Ranges(id, span, func(at index.Range) error {
		left := at.Chunk.Within(span)
		for lo, hi := range at.Data().And(left).Runs() {
			clearUpTo(at.Chunk.Block(lo))
			done = at.Chunk.Block(hi)
		}
		for _, e := range at.ByPlacement() {
			e.Blocks, left = e.Blocks.And(left), left.Minus(e.Blocks)
			if e.Blocks.Empty() {
				continue
			}
			pl, err := x.PlacementOf(e)
			if err != nil {
				return err
			}
			r.parts = append(r.parts, readPart{from: pl, blocks: e.Source(), offset: int(at.Chunk.Block(0)-span.Start) - e.Shift})
		}
		return nil
	})
	clearUpTo(span.End)
	if err == nil && len(r.parts) == 0 {
		_, err = x.File(id)
	}
	return err
}

// logDamage names the file of a read that has met bad copies.
func (s *Store) logDamage(id file.ID, span file.Span, buffers []*stripe.Buffer) {
	var blamed chunk.Devices
	for _, b := range buffers {
		blamed |= b.Blamed
	}
	if blamed != 0 {
		s.m.Log.Warn("a read met a bad copy", "device", s.m.Devices.View().Names(blamed), "offset", span.Start.Bytes(), "file", id)
	}
}

// Seeks reports whether reading a block may have to wait for a disk's arm.
func (s *Store) Seeks(id file.ID, block file.Block) bool {
	v, pl := s.m.Devices.View(), s.placementAt(id, chunk.Of(block))
	if pl == nil {
		return true
	}
	onSSDs := !pl.Coding.HasParity() && pl.Unreadable(v.SSDs&v.Online).Empty() ||
		pl.Cached.Blocks.Has(int(block%chunk.Blocks)) && v.Online.Has(pl.Cached.Device)
	return !onSSDs && pl.Devices()&^v.SSDs&^v.Remote != 0
}

// placementAt returns a placement of a chunk as a hint, or nil.
func (s *Store) placementAt(id file.ID, at chunk.Index) *chunk.Placement {
	r, _ := s.m.Index.Range(id, at)
	if len(r.Extents) == 0 {
		return nil
	}
	pl, _ := s.m.Index.PlacementOf(largestFirst(r.Extents)[0])
	return pl
}

// Chunks visits the chunks of a file that have data, with the placement of each extent.
// visit may see a chunk twice, if the file changes meanwhile.
func (s *Store) Chunks(id file.ID, span file.Span, visit func(index.Range, []*chunk.Placement) error) error {
	x := s.m.Index
	if _, err := x.File(id); err != nil {
		return err
	}
	var placements []*chunk.Placement
	load := func(r index.Range) error {
		placements = placements[:0]
		for _, e := range r.Extents {
			pl, err := x.PlacementOf(e)
			if err != nil {
				return err
			}
			placements = append(placements, pl)
		}
		return nil
	}
	return x.Ranges(id, span, func(r index.Range) error {
		err := load(r)
		if errors.Is(err, index.ErrDangling) {
			err = s.m.Reads.Stable(func() (err error) {
				r, err = x.Range(id, r.Chunk)
				if err != nil {
					return err
				}
				return load(r)
			})
		}
		if err != nil || len(r.Extents) == 0 {
			return err
		}
		return visit(r, placements)
	})
}

// longestRun bounds the work of one call of NextData.
const longestRun = 1024 * chunk.Blocks

// NextData returns the first run of data in a span of a file.
func (s *Store) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	err = s.m.Reads.Do(id, func(bool) error {
		run = file.Span{}
		if _, err := s.m.Index.File(id); err != nil {
			return err
		}
		return s.m.Index.Ranges(id, within, func(r index.Range) error {
			for lo, hi := range r.Data().And(r.Chunk.Within(within)).Runs() {
				switch next := r.Chunk.Span(lo, hi); {
				case run.Empty():
					run = next
				case run.End == next.Start && run.Len() < longestRun:
					run.End = next.End
				default:
					return index.Stop
				}
			}
			return nil
		})
	})
	return run, err
}
