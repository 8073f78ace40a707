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
	exposed      atomic.Bool // some file was left with less redundancy than its new policy
	snapshotGone atomic.Bool // files may have kept redundancy for it
}

// convertJob goes round the pending files while fewer extents stray from their policy,
// as each round may free room for the next. That some were laid out is no sign of
// progress: clones can undo each other's.
type convertJob struct {
	*converter
	result
	thorough bool
	phase    func(context.Context) (more bool, err error)

	next         file.ID // in the present phase
	round        mover.Outcome
	astray, last int // extents, in this round and the one before
}

func (c *converter) newJob(thorough bool) *convertJob {
	j := &convertJob{converter: c, thorough: thorough, last: math.MaxInt}
	j.phase = j.listFiles
	return j
}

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
	j.exposed.Store(false)
	j.phase, j.round, j.astray = j.declare, mover.Outcome{}, 0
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
	return true, j.amendEach(ctx, ids, declarePolicy)
}

func (j *convertJob) layOut(ctx context.Context) (bool, error) {
	ids, last, err := j.nextFiles()
	if err == nil && len(ids) > 0 {
		j.note(true, nil)
		err = j.layOutFiles(ctx, ids)
	}
	if err != nil || !last {
		return true, err
	}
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
		if j.m.Index.Catalog().Volumes[id.Volume].Writable() && !j.m.Index.Damaged(id, true) {
			ids = append(ids, id)
		}
		return nil
	})
	return ids, last, err
}

func (j *convertJob) layOutFiles(ctx context.Context, ids []file.ID) error {
	run := j.mover.Start(ctx, mover.Options{})
	compressed, overQuota := j.m.Space.StayCompressed(ids)
	applied := map[file.ID]file.Policy{}
	add := func() error {
		for _, id := range ids {
			if compressed[id] {
				continue
			}
			if err := j.unshare(run, id); err != nil {
				return err
			}
		}
		for _, id := range ids {
			policy, err := j.m.Index.EffectivePolicy(id)
			if err != nil {
				return err
			}
			applied[id] = policy
			tier := func(v *devset.View, supply *placer.Supply) []chunk.Device {
				return placer.Roomy(v, v.Tier(policy.Tier), supply)
			}
			if err := run.AddFile(id, file.Whole(), mover.Course{Preferred: tier, Yields: true, Recompresses: !compressed[id]}); err != nil {
				return err
			}
		}
		return nil
	}
	done, err := run.Finish(add())
	j.round.Add(done)
	j.round.Add(mover.Outcome{Skipped: overQuota})
	if err != nil {
		return err
	}
	return j.amendEach(ctx, ids, func(tx *txn.Tx, f *filedata.File, policy file.Policy) error {
		if policy != applied[f.ID] {
			return nil
		}
		astray, err := j.review(tx, f, policy)
		j.astray += astray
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
