package mover

import (
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
)

// task is one chunk's part in a run.
type task struct {
	id    chunk.ID
	plan  placer.Plan
	arena *stripe.Arena // its step's
	// The first watch lasts until the chunk is written, and the second from then on.
	watch, unswitched *conflict.Watch
	// rewrite is set if the task makes a new placement for some extents.
	rewrite *filedata.Rewrite

	placer.Target
	old            *chunk.Placement
	writes         []chunk.Piece
	source, result *stripe.Buffer // the same, unless the chunk is coded anew
	damaged        bool
}

// recodes reports whether the chunk's rows change their meaning.
func (t *task) recodes() bool { return t.Next.Side != t.old.Side }

// size returns about how many blocks the task holds in memory.
func (t *task) size(v *devset.View) (blocks file.Block) {
	for shard := range t.old.Coding.Shards() {
		blocks += t.source.Wanted(shard).Count()
	}
	if raid := t.Next.Coding.RAID; t.Next.Coding.HasParity() && t.recodes() {
		blocks += blocks * file.Block(raid.Spare) / file.Block(raid.Data)
	}
	if t.Recompress {
		blocks += t.Next.Data.Count()
	}
	if t.old.Coding.HasParity() {
		blocks += t.source.Gaps(v.Readable).Count() * file.Block(t.old.Coding.RAID.Width())
	}
	return max(1, blocks)
}

// prepare plans a task for its chunk as that is now, and takes its needs from supply.
func (r *Run) prepare(t *task, supply *placer.Supply) (err error) {
	t.Target, t.writes = placer.Target{}, nil
	t.old, err = r.m.Index.Placement(t.id)
	if index.IsDamage(err) {
		r.Skip(err)
		return nil
	}
	if t.old == nil {
		return err
	}
	v := r.m.Devices.View()
	t.Target = t.plan(v, t.old, supply)
	if t.Short {
		r.Skip(filedata.ErrCrowded)
	}
	if t.Next == nil {
		return nil
	}
	t.addShadows(v, supply)
	t.writes = placer.Additions(t.old, t.Next, t.Rewrite)
	supply.Take(t.writes)
	t.source = stripe.New(t.old, t.old.Data, t.arena)
	t.source.Distrust(t.Distrust)
	if t.recodes() {
		t.source.WantBlocks(t.old.Stored(t.Next.Contents()))
		return nil
	}
	t.source.WantBlocks(t.old.Lost)
	for _, piece := range t.writes {
		t.source.WantRows(piece.Shard, piece.Rows)
	}
	return nil
}

// addShadows keeps on a device that is being replaced what its replacement gets.
func (t *task) addShadows(v *devset.View, supply *placer.Supply) {
	current := t.old
	if t.recodes() {
		current = nil
	}
	for _, shadow := range placer.Shadows(v, t.Next.Pieces, current, *supply) {
		t.Next.Add(shadow)
	}
}

// code makes the rows to be written from what was read, and gives up on those
// that could not be.
func (t *task) code(codec *stripe.Codec) error {
	asked := t.source.WantedBlocks()
	unread := asked.Minus(t.source.GoodBlocks())
	t.result = t.source
	t.Next.Lost = t.old.Lost.Minus(asked).Or(unread.And(t.source.BadBlocks()))
	anew := t.recodes()
	if anew {
		if err := t.recode(codec, unread.Empty()); err != nil {
			return err
		}
	}
	t.damaged = !unread.Empty()
	for i, piece := range t.writes {
		if missing := piece.Rows.Minus(t.result.Good(piece.Shard)); !missing.Empty() {
			t.damaged, t.writes[i].Rows = true, piece.Rows.Minus(missing)
			t.Next.Drop(piece.Shard, piece.Device.Set(), missing)
			if !anew {
				t.leaveInPlace(piece.Shard, missing)
			}
		}
	}
	if t.damaged && (!t.Vital || anew && t.Abandon == 0) {
		lost := t.Next.Lost
		t.Next, t.writes = t.old.Clone(), nil
		t.Next.Lost = lost
	}
	t.Next.Lost = t.Next.Lost.And(t.Next.Data)
	t.writes = slices.DeleteFunc(t.writes, func(piece chunk.Piece) bool { return piece.Rows.Empty() })
	return nil
}

// leaveInPlace keeps rows that could not be copied where they are. They may be readable
// one day.
func (t *task) leaveInPlace(shard chunk.Shard, rows chunk.Bits) {
	for _, old := range t.old.Pieces {
		if old.Shard == shard && !t.Abandon.Has(old.Device) {
			t.Next.Add(chunk.Piece{Device: old.Device, Shard: shard, Rows: old.Rows.And(rows)})
		}
	}
}

// recode fills a buffer of the new coding.
func (t *task) recode(codec *stripe.Codec, complete bool) error {
	t.result = stripe.New(t.Next, t.Next.Data, t.arena)
	switch {
	case !t.Recompress:
		t.result.CopyFrom(t.source, t.Next.Data)
	case complete:
		t.recompress(codec)
	}
	t.result.WantParity(chunk.Full())
	return codec.Reconstruct(t.result)
}

// recompress compresses or decompresses what was read. Contents that cannot be
// decompressed leave the result empty.
func (t *task) recompress(codec *stripe.Codec) {
	var table stripe.Table
	contents, next := t.Next.Data, t.Next
	for i := range contents.Minus(t.old.Compressed).All() {
		table[i] = t.source.Block(i)
	}
	compressed := contents.And(t.old.Compressed)
	table.Allocate(compressed, t.arena)
	if err := codec.Decompress(t.source, compressed, table[:], 0); err != nil {
		return
	}
	if next.Compressing {
		next.Data, next.Compressed = codec.Compress(&table, contents)
		next.Fit()
	}
	if next.Data == t.old.Data && next.Compressed.Or(t.old.Compressed).Empty() && next.Coding == t.old.Coding {
		next.Side = t.old.Side // nothing shrank, so what is stored will do
	}
	t.writes = placer.Additions(t.old, next, nil)
	for i := range next.Data.All() {
		t.result.PutBlock(i, table[i])
	}
}

// useful reports whether the task changes anything.
func (t *task) useful() bool {
	return len(t.writes) > 0 || t.Next.Lost != t.old.Lost || t.Next.Coding != t.old.Coding || t.Next.Compressing != t.old.Compressing ||
		len(placer.Additions(t.Next, t.old, nil)) > 0
}

// carryOver keeps the chunk's cached copy unless it goes to the SSDs, or the copy may stem
// from a bad piece. It stays landed only under the same coding.
func (t *task) carryOver(v *devset.View) {
	t.Next.Cached = t.old.Cached
	if t.Next.Direct(v.SSDs) == t.Next.Contents() || len(t.Distrust) > 0 {
		t.Next.Cached = chunk.Cached{}
	}
	t.Next.Landed = t.old.Landed && t.Next.Coding == t.old.Coding
}
