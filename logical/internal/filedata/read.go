package filedata

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
)

// watchedReads is how often a read is tried beside changes, before it keeps them out.
const watchedReads = 3

// Read fills blocks of a file, from block first on.
func (s *Store) Read(id file.ID, first file.Block, blocks [][]byte) error {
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
	return err
}

// read is a call of Read.
type read struct {
	*Store
	id      file.ID
	span    file.Span
	blocks  [][]byte
	arena   *stripe.Arena
	buffers []*stripe.Buffer
}

func (r *read) locate() (err error) {
	r.buffers, err = r.buffersFor(r.id, r.span, r.blocks, r.arena)
	return err
}

func (r *read) fill(how devset.Effort) error {
	err := r.m.Devices.ReadContents(r.buffers, how)
	r.logDamage(r.id, r.span, r.buffers)
	r.noteStream(r.id, r.span, r.buffers)
	if err != nil {
		return fmt.Errorf("file %v, between bytes %d and %d: %w", r.id, r.span.Start.Bytes(), r.span.End.Bytes(), err)
	}
	return nil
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
		for i := 0; i < len(r.buffers) && torn == nil; i++ {
			torn = r.m.Watches.Torn(r.buffers[i].ID)
		}
		switch {
		case torn != nil:
		case keepLock:
			return r.fill(devset.Again)
		default:
			for _, b := range r.buffers {
				watches = append(watches, r.m.Watches.Start(b.ID))
			}
		}
		return nil
	})
	if torn != nil {
		<-torn
		return false, nil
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

// buffersFor returns buffers that read a span's data into blocks, and clears the holes.
func (s *Store) buffersFor(id file.ID, span file.Span, blocks [][]byte, arena *stripe.Arena) (buffers []*stripe.Buffer, err error) {
	x, done := s.m.Index, span.Start
	clearUpTo := func(b file.Block) {
		for ; done < b; done++ {
			clear(blocks[done-span.Start])
		}
	}
	err = x.Ranges(id, span, func(r index.Range) error {
		left := r.Chunk.Within(span)
		for lo, hi := range r.Data().And(left).Runs() {
			clearUpTo(r.Chunk.Block(lo))
			done = r.Chunk.Block(hi)
		}
		for _, e := range r.ByPlacement() {
			e.Blocks, left = e.Blocks.And(left), left.Minus(e.Blocks)
			if e.Blocks.Empty() {
				continue
			}
			pl, err := x.PlacementOf(e)
			if err != nil {
				return err
			}
			buffers = append(buffers, stripe.ForContents(pl, e.Source(), blocks, int(r.Chunk.Block(0)-span.Start)-e.Shift, arena))
		}
		return nil
	})
	clearUpTo(span.End)
	if err == nil && len(buffers) == 0 {
		_, err = x.File(id)
	}
	return buffers, err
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
	onSSDs := !pl.Coding.HasParity() && pl.Unreadable(v.SSDs&v.Online).Empty()
	return !onSSDs && pl.Devices()&^v.SSDs&^v.Remote != 0
}

// placementAt returns a placement of a chunk as a hint, or nil.
func (s *Store) placementAt(id file.ID, at chunk.Index) *chunk.Placement {
	r, _ := s.m.Index.Range(id, at)
	if len(r.Extents) == 0 {
		return nil
	}
	pl, _ := s.m.Index.PlacementOf(r.Extents[0])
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
