package maint

import (
	"context"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// rebuildJob goes through the degraded chunks.
type rebuildJob struct {
	parts
	result
	gauge    *gauge
	next     chunk.ID
	end      file.Number
	written  file.Block
	exposed  bool // some chunk lacked redundancy, and was not just fragmented or wasteful
	restored *atomic.Int64
}

func (s *Scheduler) newRebuildJob(g *gauge, _ bool) job {
	return &rebuildJob{parts: s.parts, gauge: g, end: s.m.NextNumber(), restored: &s.restored}
}

func (p parts) rebuildBacklog() (left file.Block, waiting bool) {
	left = file.Block(p.m.Index.Totals().Degraded) * chunk.Blocks
	return left, left > 0
}

// stepIsFull reports whether a step that has taken so many entries of a queue should end.
func (p parts) stepIsFull(run *mover.Run, entries int) bool {
	return entries >= p.m.Limits.QueueEntries || run.Planned() >= p.m.Limits.JobBlocks
}

func (j *rebuildJob) Step(ctx context.Context) (more bool, err error) {
	run, entries := j.mover.Start(ctx, mover.Options{Progress: j.gauge.advance}), 0
	var sound []chunk.ID
	done, err := run.Finish(j.m.Index.Lenient().Degraded(j.next, func(id chunk.ID) error {
		if id.Stream >= j.end {
			return index.Stop
		}
		if j.stepIsFull(run, entries) {
			j.next, more = id, true
			return index.Stop
		}
		entries++
		pl, err := j.m.Index.Placement(id)
		if err == nil && (pl == nil || pl.Sound()) {
			sound = append(sound, id)
		}
		j.exposed = j.exposed || pl != nil && !pl.Whole()
		return run.Add(id, j.plan)
	}))
	j.note(false, done.Skipped)
	j.written += done.Written
	j.restored.Add(int64(done.Written))
	if !more && j.exposed && j.written > 0 {
		j.m.Log.Info("restored redundancy", "bytes", j.written.Bytes())
	}
	if err != nil || len(sound) == 0 {
		return more, err
	}
	return more, j.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error { return unlistSound(tx, sound) })
}

// plan codes a wasteful chunk anew if it can, and otherwise rebuilds it as it is.
func (j *rebuildJob) plan(v *devset.View, old *chunk.Placement, supply *placer.Supply) placer.Target {
	if refs, _ := j.m.Index.RefCounts(old.ID); refs != nil {
		if t := placer.Compact(v, old, refs.Referenced(), supply); t.Next != nil {
			return t
		}
	}
	return placer.Rebuild(0)(v, old, supply)
}

// unlistSound takes the chunks that need no rebuilding off the list of degraded ones.
func unlistSound(tx *txn.Tx, ids []chunk.ID) error {
	for _, id := range ids {
		pl, err := tx.Placement(id)
		if err == nil && (pl == nil || pl.Sound()) {
			err = tx.SetDegraded(id, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
