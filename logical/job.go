package logical

import (
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

var errCrowded = fmt.Errorf("too few devices have room: %w", file.ErrNoSpace)

// goal is how a cell should lie.
type goal struct {
	next *cell.Placement // nil to leave the cell alone
	// rewrite are rows to write although their device is said to have them.
	rewrite []cell.Piece
	// vital says that redundancy is at stake. Such work may use the reserves, and
	// goes ahead without the blocks that cannot be read.
	vital bool
	// lean says that it frees more than it takes, and so may use the reserves of
	// the devices that it frees.
	lean bool
	// abandon are devices whose rows go even if they could not be copied.
	abandon cell.Devices
	// repack says that next is planned as if nothing were packed. What is, is known
	// once the contents have been read.
	repack bool
	// short says that next is less than what was asked for.
	short bool
	// gone says that the file for which it was asked has let go of the cell.
	gone bool
}

// plan finds the goal for a cell, given what the devices have free.
type plan func(v *view, old *cell.Placement, supply *space.Supply) goal

// job is one cell's part in a relay.
type job struct {
	id       cell.ID
	plan     plan
	scratch  *scratch // its step's
	outdated bool     // guarded by the watches

	goal
	old            *cell.Placement
	writes         []cell.Piece
	source, target *sheet // the same, unless the coding changes
	damaged        bool
}

func sources(step []*job) (sheets []*sheet) {
	for _, j := range step {
		sheets = append(sheets, j.source)
	}
	return sheets
}

// needs returns the space that jobs will write to.
func needs(step []*job) (need space.Supply) {
	for _, j := range step {
		for _, piece := range j.writes {
			need[piece.Device] += space.Cost(piece.Rows.Count())
		}
	}
	return need
}

// size returns about how many blocks the job holds in memory.
func (j *job) size(v *view) (blocks file.Block) {
	for _, state := range j.source.shards {
		blocks += state.wanted.Count()
	}
	if raid := j.next.Coding.RAID; j.next.Coding.HasParity() && j.next.Side != j.old.Side {
		blocks += blocks * file.Block(raid.Spare) / file.Block(raid.Data)
	}
	if j.repack {
		blocks += j.next.Data.Count()
	}
	if j.old.Coding.HasParity() {
		blocks += j.source.gaps(v).Count() * file.Block(j.old.Coding.RAID.Width())
	}
	return blocks
}

// prepare plans a job for its cell as that is now, and takes its needs from supply.
func (r *relay) prepare(j *job, supply *space.Supply) (err error) {
	j.goal, j.writes = goal{}, nil
	if j.old, err = r.pool.index.Placement(j.id); j.old == nil {
		return err
	}
	if j.goal = j.plan(r.pool.view.Load(), j.old, supply); j.short {
		r.skip(errCrowded)
	}
	if j.next == nil {
		return nil
	}
	j.writes = additions(j.old, j.next, j.rewrite)
	for _, piece := range j.writes {
		supply[piece.Device] -= space.Cost(piece.Rows.Count())
	}
	j.source = newSheet(j.old, j.old.Data, j.scratch)
	if j.next.Side != j.old.Side {
		j.source.wantBlocks(j.old.Stored(j.next.Contents()))
		return nil
	}
	j.source.wantBlocks(j.old.Lost)
	for _, piece := range j.writes {
		j.source.wantRows(piece.Shard, piece.Rows)
	}
	return nil
}

// additions returns the rows that next has and old has not, and those to rewrite.
func additions(old, next *cell.Placement, rewrite []cell.Piece) (pieces []cell.Piece) {
	for _, piece := range next.Pieces {
		held := old.HeldIn(next.File(piece.Shard), piece.Device)
		for _, bad := range rewrite {
			if bad.Device == piece.Device && bad.Shard == piece.Shard {
				held = held.Minus(bad.Rows)
			}
		}
		if piece.Rows = piece.Rows.Minus(held); !piece.Rows.Empty() {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// code makes the rows to be written from what was read, and gives up on those
// that could not be.
func (j *job) code(p *Pool) error {
	var asked cell.Bits
	for shard := range j.old.Coding.DataShards() {
		asked = asked.Or(j.source.shape.Blocks(shard, j.source.shards[shard].wanted))
	}
	unread := asked.Minus(j.source.goodBlocks())
	j.target, j.next.Lost = j.source, j.old.Lost.Minus(asked).Or(unread.And(j.source.reached()))
	anew := j.next.Side != j.old.Side
	if anew {
		if err := j.recode(p, unread.Empty()); err != nil {
			return err
		}
	}
	j.damaged = !unread.Empty()
	for i, piece := range j.writes {
		missing := piece.Rows.Minus(j.target.shards[piece.Shard].good)
		if missing.Empty() {
			continue
		}
		j.damaged, j.writes[i].Rows = true, piece.Rows.Minus(missing)
		j.next.Drop(piece.Shard, piece.Device.Set(), missing)
		// What could not be copied stays where it is: it may be readable one day.
		for _, old := range j.old.Pieces {
			if !anew && old.Shard == piece.Shard && !j.abandon.Has(old.Device) {
				j.next.Add(cell.Piece{Device: old.Device, Shard: old.Shard, Rows: old.Rows.And(missing)})
			}
		}
	}
	if j.damaged && (!j.vital || anew && j.abandon == 0) {
		lost := j.next.Lost
		j.next, j.writes = j.old.Clone(), nil
		j.next.Lost = lost
	}
	j.next.Lost = j.next.Lost.And(j.next.Data)
	j.writes = slices.DeleteFunc(j.writes, func(piece cell.Piece) bool { return piece.Rows.Empty() })
	return nil
}

// recode fills a sheet of the new coding.
func (j *job) recode(p *Pool, complete bool) error {
	j.target = newSheet(j.next, j.next.Data, j.scratch)
	switch {
	case !j.repack:
		j.target.copyFrom(j.source, j.next.Data)
	case complete:
		j.repackContents(p)
	}
	for shard := j.next.Coding.DataShards(); shard < j.next.Coding.Shards(); shard++ {
		j.target.wantRows(shard, j.target.shape.Rows(shard, j.next.Data))
	}
	return j.target.rebuild(&p.coders)
}

// repackContents packs or unpacks what was read. Contents that cannot be unpacked
// leave the target empty.
func (j *job) repackContents(p *Pool) {
	var t table
	contents, next := j.next.Data, j.next
	for i := range contents.Minus(j.old.Packed).All() {
		t[i] = j.source.block(i)
	}
	packed := contents.And(j.old.Packed)
	if t.provide(packed, j.scratch); p.unpack(j.source, packed, t[:], 0) != nil {
		return
	}
	if next.Packing {
		next.Data, next.Packed = p.pack(&t, contents)
		next.Fit()
	}
	if next.Data == j.old.Data && next.Packed.Or(j.old.Packed).Empty() && next.Coding == j.old.Coding {
		next.Side = j.old.Side // nothing shrank, so what is stored will do
	}
	j.writes = additions(j.old, next, nil)
	for i := range next.Data.All() {
		j.target.putBlock(i, t[i])
	}
}

// reached returns the blocks in rows that a device was asked for in vain, as
// opposed to those whose devices are away.
func (s *sheet) reached() (blocks cell.Bits) {
	for _, bad := range s.bad {
		blocks = blocks.Or(s.shape.Blocks(bad.Shard, bad.Rows))
	}
	return blocks
}

// useful reports whether the job changes anything.
func (j *job) useful() bool {
	return len(j.writes) > 0 || j.next.Lost != j.old.Lost || j.next.Coding != j.old.Coding || j.next.Packing != j.old.Packing ||
		len(additions(j.next, j.old, nil)) > 0
}
