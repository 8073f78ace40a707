package maint

import (
	"context"
	"math"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// converter lays out anew the files whose policy has changed.
type converter struct {
	parts
	exposed      atomic.Bool // some file has less redundancy than its new policy
	waiting      atomic.Bool // some file was pending at the last look
	snapshotGone atomic.Bool // files may have kept redundancy for it
}

// convertJob goes round the pending files while fewer extents stray from their policy,
// as each round may free room for the next. That some were laid out is no sign of
// progress: clones can undo each other's.
type convertJob struct {
	*converter
	result
	gauge    *gauge
	left     file.Block // of the files that have declared their policy, and are not laid out
	thorough bool
	phase    func(context.Context) (more bool, err error)

	next         file.ID // in the present phase
	batch        *batch
	round        mover.Outcome
	leftExposed  bool // by this round
	astray, last int  // extents, in this round and the one before
}

func (c *converter) newJob(g *gauge, thorough bool) job {
	g.restart(0)
	j := &convertJob{converter: c, gauge: g, thorough: thorough, last: math.MaxInt}
	j.phase = j.listFiles
	return j
}

// look finds out whether a file is pending.
func (c *converter) look() {
	found := false
	_ = c.m.Index.Lenient().Pending(file.ID{}, func(id file.ID) error { // the job meets any error too
		found = c.canConvert(id)
		if found {
			return index.Stop
		}
		return nil
	})
	c.waiting.Store(found)
}

func (c *converter) canConvert(id file.ID) bool {
	return c.m.Index.Catalog().Volumes[id.Volume].Writable() && !c.m.Index.Damaged(id, true)
}

func (c *converter) backlog() (left file.Block, waiting bool) { return 0, c.waiting.Load() }

func (c *converter) asked() uint64 { return c.m.Index.Listings() }

func (j *convertJob) Close() { j.look() }

func (j *convertJob) Step(ctx context.Context) (bool, error) { return j.phase(ctx) }

// listFiles makes those files pending whose policy may have changed without their doing.
func (j *convertJob) listFiles(ctx context.Context) (bool, error) {
	j.m.Space.ConversionsBegun()
	if err := j.listFollowers(); err != nil {
		return false, err
	}
	j.beginRound()
	snapshotGone := j.snapshotGone.Swap(false)
	if !snapshotGone && !j.thorough {
		return true, nil
	}
	return true, j.m.Index.Lenient().Kept(func(id file.ID) error {
		return j.amendEach(ctx, []file.ID{id}, func(tx *txn.Tx, _ *filedata.File, _ file.Policy) error {
			if err := tx.SetPending(id, true); err != nil {
				return err
			}
			return tx.SetKept(id, false)
		})
	})
}

func (j *convertJob) beginRound() {
	j.left = 0
	j.phase, j.round, j.astray, j.leftExposed = j.declare, mover.Outcome{}, 0, false
}

// declare has all files state what they ask before any is laid out, so that clones
// which change together stay shared.
func (j *convertJob) declare(ctx context.Context) (bool, error) {
	ids, last, err := j.nextFiles()
	if err != nil {
		return false, err
	}
	if last {
		j.phase = j.layOut
	}
	return true, j.amendEach(ctx, ids, func(tx *txn.Tx, f *filedata.File, policy file.Policy) error {
		j.left += f.Blocks
		j.gauge.expect(j.left)
		return j.declarePolicy(tx, f, policy)
	})
}

func (j *convertJob) layOut(ctx context.Context) (bool, error) {
	if j.batch == nil {
		ids, last, err := j.nextFiles()
		if err != nil {
			return false, err
		}
		j.note(len(ids) > 0, nil)
		j.batch = j.newBatch(ids, last)
	}
	b := j.batch
	if err := j.step(ctx, b); err != nil || len(b.waiting) > 0 {
		return true, err
	}
	j.batch = nil
	if err := j.reviewBatch(ctx, b); err != nil || !b.last {
		return true, err
	}
	j.exposed.Store(j.leftExposed)
	if j.round.Skipped == nil || j.round.Chunks == 0 || j.astray >= j.last {
		j.note(false, j.round.Skipped)
		return false, nil
	}
	j.last = j.astray
	j.beginRound()
	return true, nil
}

// nextFiles returns some pending files of volumes that take changes, and whether they
// are the last. Then the next call starts again.
func (j *convertJob) nextFiles() (ids []file.ID, last bool, err error) {
	from := j.next
	j.next, last = file.ID{}, true
	err = j.m.Index.Lenient().Pending(from, func(id file.ID) error {
		if len(ids) == j.m.Limits.MoveChunks {
			j.next, last = id, false
			return index.Stop
		}
		if j.canConvert(id) {
			ids = append(ids, id)
		}
		return nil
	})
	return ids, last, err
}

// batch is some pending files that are being laid out.
type batch struct {
	ids        []file.ID
	last       bool // of the round
	compressed map[file.ID]bool
	applied    map[file.ID]file.Policy // of the files that have been begun

	waiting []file.ID // the files that are not finished
	rest    file.Span // of the first of those
}

func (j *convertJob) newBatch(ids []file.ID, last bool) *batch {
	compressed, overQuota := j.m.Space.StayCompressed(ids)
	j.round.Add(mover.Outcome{Skipped: overQuota})
	return &batch{ids: ids, last: last, compressed: compressed, applied: map[file.ID]file.Policy{}, waiting: ids, rest: file.Whole()}
}

// step lays out the next part of a batch. It may end within a file, so that a rebuild
// need not wait for a large one.
func (j *convertJob) step(ctx context.Context, b *batch) error {
	if len(b.waiting) == 0 {
		return nil
	}
	run := j.mover.Start(ctx, mover.Options{})
	done, err := run.Finish(j.fill(run, b))
	j.round.Add(done)
	return err
}

func (j *convertJob) fill(run *mover.Run, b *batch) error {
	for _, id := range b.ids {
		if len(b.applied) > 0 || b.compressed[id] { // only the first step unshares
			continue
		}
		if err := j.unshare(run, id); err != nil {
			return err
		}
	}
	chunks := 0
	more := func() bool {
		chunks++
		return chunks == 1 || !j.stepIsFull(run, chunks-1)
	}
	for ; len(b.waiting) > 0; b.waiting, b.rest = b.waiting[1:], file.Whole() {
		id := b.waiting[0]
		policy, err := j.m.Index.EffectivePolicy(id)
		if err != nil {
			return err
		}
		if _, begun := b.applied[id]; !begun {
			b.applied[id] = policy
		}
		tier := func(v *devset.View, supply *placer.Supply) []chunk.Device {
			return placer.Roomy(v, v.Tier(policy.Tier), supply)
		}
		b.rest, err = run.AddFileWhile(id, b.rest, mover.Course{Preferred: tier, Yields: true, Recompresses: !b.compressed[id], Passed: j.gauge.advance}, more)
		if err != nil || !b.rest.Empty() {
			return err
		}
	}
	return nil
}

func (j *convertJob) reviewBatch(ctx context.Context, b *batch) error {
	return j.amendEach(ctx, b.ids, func(tx *txn.Tx, f *filedata.File, policy file.Policy) error {
		if policy != b.applied[f.ID] {
			return nil
		}
		astray, exposed, err := j.review(tx, f, policy)
		j.astray, j.leftExposed = j.astray+astray, j.leftExposed || exposed
		return err
	})
}

// unshare copies the extents that a file shares with one of another hint.
func (c *converter) unshare(run *mover.Run, id file.ID) error {
	return c.m.Index.Ranges(id, file.Whole(), func(r index.Range) error {
		for _, e := range r.Extents {
			refs, err := c.m.Index.RefCounts(e.Placement)
			if refs != nil && refs.Conflicts(e.Constraint.Hint) {
				err = run.Unshare(filedata.ExtentAt{Region: chunk.Region{File: id, Chunk: r.Chunk}, Extent: e})
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
