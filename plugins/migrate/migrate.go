package migrate

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/logical"
)

// Pool is what a migrator needs of a [logical.Pool].
type Pool interface {
	Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error
	Ranges(id file.ID, span file.Span, visit func(logical.Range) bool) error
}

// Job is a move that names a device for each of the file's pieces.
type Job struct {
	logical.Move
	Bytes int64 // that it is expected to write
}

// Migrator moves files.
type Migrator interface {
	// Migrate carries out jobs that do not depend on each other, and reports for
	// each whether it is done. One that fails does not stop the others.
	Migrate(ctx context.Context, pool Pool, jobs []Job, progress logical.Progress) (done []bool, err error)
}

// InBatches returns the migrator that moves many files at a time, in the order
// of their IDs. So small files share a checkpoint, and those that were made
// together come to lie together.
func InBatches() Migrator { return inBatches{} }

// A batch ends once it has reached either of these.
const batchJobs, batchBytes = 4096, 256 << 20

type inBatches struct{}

func (inBatches) Migrate(ctx context.Context, pool Pool, jobs []Job, progress logical.Progress) (done []bool, err error) {
	if progress == nil {
		progress = func(int64, int64) {}
	}
	var before, total int64
	order := make([]int, len(jobs))
	for i, job := range jobs {
		order[i], total = i, total+job.Bytes
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(jobs[a].File.Compare(jobs[b].File), cmp.Compare(jobs[a].Span.Start, jobs[b].Span.Start))
	})
	done = make([]bool, len(jobs))
	for len(order) > 0 && ctx.Err() == nil {
		moves, bytes := nextBatch(jobs, order)
		failure := pool.Move(ctx, moves, func(n, _ int64) { progress(before+min(n, bytes), total) })
		if errors.Is(failure, file.ErrNoSpace) {
			// The pool reckons room with caution, and the batch may have freed some.
			failure = pool.Move(ctx, moves, nil)
		}
		for i, m := range moves {
			done[order[i]] = failure == nil || arrived(pool, m)
		}
		order, before, err = order[len(moves):], before+bytes, errors.Join(err, failure)
		progress(before, total)
	}
	return done, cmp.Or(ctx.Err(), err)
}

func nextBatch(jobs []Job, order []int) (moves []logical.Move, bytes int64) {
	for _, i := range order[:min(len(order), batchJobs)] {
		moves, bytes = append(moves, jobs[i].Move), bytes+jobs[i].Bytes
		if bytes >= batchBytes {
			break
		}
	}
	return moves, bytes
}

// arrived looks where the data is, as a batch's error does not say whose it is.
func arrived(pool Pool, m logical.Move) bool {
	if m.Span.Empty() {
		m.Span = file.Whole()
	}
	there := true
	err := pool.Ranges(m.File, m.Span, func(r logical.Range) bool {
		for name := range r.Held {
			there = there && slices.Contains(m.To, name)
		}
		return there
	})
	return there && err == nil
}
