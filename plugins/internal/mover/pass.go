package mover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/view"
	"loris/plugins/migrate"
)

// Pass carries out plans, and adds up what they did. It belongs to the holder of the gate.
type Pass struct {
	mover    *Mover
	migrator migrate.Migrator
	target   migrate.Pool
	progress logical.Progress
	began    time.Time // zero unless the pass is in the background

	planned, tried int64 // bytes
	damaged        map[file.ID]bool

	// Report describes the moves that are done.
	Report Report
	// Failure is the first reason why a move failed, other than a change of the pool
	// since the plan was made.
	Failure error
}

// BackgroundPass returns a pass whose moves count against the bandwidth from a time on.
// Gentle moves let foreground requests go first.
func (m *Mover) BackgroundPass(migrator migrate.Migrator, began time.Time, gentle bool) *Pass {
	return &Pass{mover: m, migrator: migrator, target: backgroundPool{m.Pool, m.gate, gentle}, began: began, damaged: map[file.ID]bool{}}
}

// backgroundPool ends a background pass once the pool is no longer fit for one.
type backgroundPool struct {
	*view.Pool
	gate   *gate
	gentle bool
}

func (b backgroundPool) Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error {
	if b.Unfit() != "" {
		b.gate.interrupt()
	}
	for i := range moves {
		moves[i].Gentle = b.gentle
	}
	return b.Pool.Move(ctx, moves, progress)
}

// Damaged returns how many damaged files the pass has backed off. Another plan will find
// other files in their place.
func (p *Pass) Damaged() int { return len(p.damaged) }

// CarryOut makes the moves of a plan, the demotions first.
func (p *Pass) CarryOut(ctx context.Context, next plan.Plan) {
	p.mover.Learner.ForgetIfGone(next.Gone...)
	p.planned += bytesOf(next.Down) + bytesOf(next.Up)
	p.Report.Paused = next.Paused
	p.move(ctx, next.Down, false)
	p.move(ctx, next.Up, true)
	p.mover.notePass(p.Report.Paused, next.WriteLimited)
}

func bytesOf(moves []plan.Move) (bytes int64) {
	for _, m := range moves {
		bytes += m.Bytes
	}
	return bytes
}

func (p *Pass) move(ctx context.Context, moves []plan.Move, promotion bool) {
	if len(moves) == 0 {
		return
	}
	before := p.tried
	p.tried += bytesOf(moves)
	p.attempt(ctx, moves, promotion, func(n, _ int64) {
		if p.progress != nil {
			p.progress(before+n, p.planned)
		}
	})
}

// attempt makes some moves, which are in the order of their files, and records the outcome.
func (p *Pass) attempt(ctx context.Context, moves []plan.Move, promotion bool, progress logical.Progress) {
	done, left, err := p.migrate(ctx, moves, progress)
	p.recordDone(done, promotion)
	failure := firstSerious(err)
	if ctx.Err() != nil {
		failure = nil
	}
	files := filesOf(left)
	if view.IsDamage(failure) && len(files) > 1 {
		middle := slices.IndexFunc(left, func(m plan.Move) bool { return m.File == files[len(files)/2] })
		silent := func(int64, int64) {} // their bytes have been counted
		p.attempt(ctx, left[:middle], promotion, silent)
		p.attempt(ctx, left[middle:], promotion, silent)
		return
	}
	if errors.Is(err, file.ErrNoSpace) {
		p.Report.Paused = cmp.Or(p.Report.Paused, pausedRefused)
	}
	p.requeue(left)
	if failure == nil {
		return
	}
	p.backOff(files)
	if view.IsDamage(failure) && len(files) == 1 {
		p.damaged[files[0]] = true
		failure = fmt.Errorf("file %v could not be moved, and was passed over: %w: run loris scrub to repair it or learn its name", files[0], failure)
	}
	p.Failure = cmp.Or(p.Failure, failure)
}

// migrate hands moves to the migrator, and divides them into those that are done and the rest.
func (p *Pass) migrate(ctx context.Context, moves []plan.Move, progress logical.Progress) (done, left []plan.Move, _ error) {
	jobs := make([]migrate.Job, len(moves))
	for i, m := range moves {
		jobs[i] = m.Job
	}
	arrived, err := p.migrator.Migrate(ctx, p.target, jobs, progress)
	for i, m := range moves {
		if arrived[i] {
			done = append(done, m)
		} else {
			left = append(left, m)
		}
	}
	return done, left, err
}

// filesOf returns the distinct files of moves that are in the order of their files.
func filesOf(moves []plan.Move) (ids []file.ID) {
	for _, m := range moves {
		ids = append(ids, m.File)
	}
	return slices.Compact(ids)
}

// firstSerious returns the first cause of an error that is more than the pool having
// changed since the plan was made.
func firstSerious(err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok { //nolint:errorlint // Each cause is looked at on its own.
		for _, cause := range joined.Unwrap() {
			if serious := firstSerious(cause); serious != nil {
				return serious
			}
		}
		return nil
	}
	if errors.Is(err, file.ErrNoSpace) || errors.Is(err, file.ErrNotFound) {
		return nil
	}
	return err
}
