package mover

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// Rewrite has some extents copied to a new placement.
type Rewrite struct {
	*filedata.Rewrite
	// Next is planned as if nothing were compressed. Of its ID, only the chunk counts.
	Next *chunk.Placement
	// Borrows says that it frees as much as it takes, on the same devices, and may use
	// their reserves until then.
	Borrows bool
}

// Rewrite reads the extents of some chunks together, and adds their new placements to the
// run. Once the run has finished, each knows its outcome.
func (r *Run) Rewrite(all []Rewrite) error {
	if len(all) == 0 {
		return nil
	}
	claimants := make([]*filedata.Rewrite, len(all))
	for i, w := range all {
		claimants[i] = w.Rewrite
	}
	if err := r.files.ClaimIDs(claimants); err != nil {
		return err
	}
	if r.step == nil {
		if err := r.beginStep(); err != nil {
			return err
		}
	}
	s, tables := r.step, make([]stripe.Table, len(all))
	for i, w := range all {
		tables[i].Allocate(w.Blocks(), s.arena)
	}
	failed := r.readExtents(all, tables, r.effort()) != nil
	for i, w := range all {
		var err error
		if failed { // find out which
			err = r.readExtents(all[i:i+1], tables[i:i+1], devset.Again)
		}
		if err == nil {
			err = r.addRewrite(s, w, &tables[i])
		}
		if err != nil {
			w.Fail(err)
		}
	}
	if s.blocks >= s.limit || len(s.tasks) >= r.m.Limits.MoveChunks {
		return r.endStep()
	}
	return r.ctx.Err()
}

// readExtents reads one physical file after another, as each lies together on its devices.
func (r *Run) readExtents(all []Rewrite, tables []stripe.Table, how devset.Effort) error {
	var buffers []*stripe.Buffer
	for i, w := range all {
		buffers = append(buffers, w.Buffers(&tables[i], r.step.arena)...)
	}
	slices.SortStableFunc(buffers, func(a, b *stripe.Buffer) int {
		return cmp.Or(a.File(0).Compare(b.File(0)), cmp.Compare(a.ID.Chunk, b.ID.Chunk))
	})
	return r.m.Devices.ReadContents(buffers, how)
}

// addRewrite codes what was read, and adds a task that has nothing left to read.
func (r *Run) addRewrite(s *step, w Rewrite, table *stripe.Table) error {
	next := w.Next.Clone()
	next.ID = w.ID
	if next.Compressing {
		next.Data, next.Compressed = r.m.Codec.Compress(table, next.Data)
		next.Fit()
	}
	coded := stripe.New(next, next.Data, s.arena)
	for i := range next.Data.All() {
		coded.PutBlock(i, table[i])
	}
	coded.WantParity(chunk.Full())
	if err := r.m.Codec.Reconstruct(coded); err != nil {
		return err
	}
	t := &task{
		id: next.ID, arena: s.arena, watch: r.m.Watches.Start(next.ID), rewrite: w.Rewrite,
		Target: placer.Target{Next: next, Vital: w.Borrows}, old: &chunk.Placement{ID: next.ID, Coding: next.Coding},
		writes: slices.Clone(next.Pieces), source: coded,
		// It is not planned again: if its devices have lost their room, it is left out.
		plan: func(*devset.View, *chunk.Placement, *placer.Supply) placer.Target { return placer.Target{} },
	}
	size := w.Blocks().Count() * file.Block(next.Coding.Shards()) / file.Block(next.Coding.DataShards())
	s.supply.Take(t.writes)
	s.tasks, s.blocks, r.planned = append(s.tasks, t), s.blocks+size, r.planned+size
	return nil
}

// adopt ends the task of a rewrite, whose rows are durable.
func (r *Run) adopt(tx *txn.Tx, t *task) error {
	if err := t.rewrite.Adopt(tx, t.Next); err != nil || t.rewrite.Outcome() != nil {
		return err
	}
	for _, old := range t.rewrite.Sources {
		tx.Relocated(old, t.Next)
	}
	done := Outcome{Chunks: 1}
	for _, piece := range t.writes {
		done.Written += piece.Rows.Count()
	}
	r.count(done)
	return nil
}
