package logical

import (
	"context"

	"loris/file"
	"loris/logical/internal/fsck"
)

// Progress is told how many bytes of some work are done. It may be nil, and must
// not call the pool.
type Progress func(done, total int64)

func (report Progress) tell(done, total file.Block) {
	if report != nil {
		report(done.Bytes(), max(done, total).Bytes())
	}
}

// upTo returns a function that adds blocks to what is done of a total.
func (report Progress) upTo(total file.Block) func(more file.Block) {
	var done file.Block
	return func(more file.Block) {
		done += more
		report.tell(done, total)
	}
}

// Settle finishes the work that otherwise goes on in the background: it brings returned
// devices up to date, restores redundancy, frees deleted data, empties evacuating
// devices, applies changed policies and takes what only snapshots hold off the SSDs.
// What cannot be done for now is left, and [Pool.Health] says why. So is a job that is paused.
func (p *Pool) Settle(ctx context.Context) error { return p.scheduler.Settle(ctx) }

// Tidy merges, compacts and defragments now, as the pool does by itself when it is idle. Under
// [Options.Manual], it is the way to drive a layout's [physical.Module.Tidy].
func (p *Pool) Tidy(ctx context.Context) error {
	if err := p.scheduler.Merge(ctx); err != nil {
		return err
	}
	return p.scheduler.Compact(ctx)
}

// Scrubbed counts the bytes that a scrub went through.
type Scrubbed struct{ Checked, Repaired int64 }

// Scrub finishes any resync, reads every copy of everything, and repairs what it
// can. A device whose own records are lost is emptied and filled again. Then
// [Pool.LostFiles] knows what is beyond repair.
//
// It goes on with an unfinished scrub, if there is one. If ctx ends or the pool is closed,
// the scrub goes on in the background or with the next call. If it is paused or cancelled,
// Scrub returns [ErrPaused] or [ErrCancelled].
func (p *Pool) Scrub(ctx context.Context, progress Progress) (Scrubbed, error) {
	return p.scrub(ctx, false, progress)
}

// RestartScrub is Scrub from the beginning.
func (p *Pool) RestartScrub(ctx context.Context, progress Progress) (Scrubbed, error) {
	return p.scrub(ctx, true, progress)
}

func (p *Pool) scrub(ctx context.Context, restart bool, progress Progress) (Scrubbed, error) {
	done, err := p.scheduler.Scrub(ctx, restart, progress.tell)
	return Scrubbed{done.Checked.Bytes(), done.Repaired.Bytes()}, err
}

// Check verifies a pool that was opened read-only: every structure, free space,
// and every copy of all data. It reports each problem, and returns an error only
// if it could not go on.
func (p *Pool) Check(ctx context.Context, report func(problem error), progress Progress) error {
	return fsck.Check(ctx, p.txn, report, progress.tell)
}
