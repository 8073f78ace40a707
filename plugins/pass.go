package plugins

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/value"
	"loris/plugins/migrate"
)

const (
	maxReported = 1000
	// runSurvey is how many files a run looks at for pins that are not met.
	runSurvey = 1 << 20
	// maxRepeats bounds the rounds that a run makes for the sake of waiting files.
	maxRepeats = 3
	// maxRounds ends a run whose evictions free nothing, as those of clones may not.
	maxRounds = 1024

	restingRefused = "some moves found their room taken by new or preallocated data; they are tried again after further activity"
)

// pass carries out plans, and adds up what they did.
type pass struct {
	*Engine
	migrator migrate.Migrator
	target   migrate.Pool
	progress logical.Progress
	began    time.Time // zero unless it is in the background

	report  Report
	saving  float64 // seconds
	planned int64   // bytes
	tried   int64
	failure error
}

// Run makes a pass now, on all the history there is, and without waiting times
// or limits on rates.
// The caller has ended the cache's sessions and settled the pool. A dry run moves
// nothing, and reports only the first round, of up to 8,192 units that would
// move up. With an error, the report says what was done nonetheless.
func (e *Engine) Run(ctx context.Context, dryRun bool, progress logical.Progress) (Report, error) {
	if err := e.writable(); err != nil && !dryRun {
		return Report{}, err
	}
	ctx, release, err := e.takeOver(ctx)
	if err != nil {
		return Report{}, err
	}
	defer release()
	defer e.history.Save()
	e.learn()
	scene, policy := e.scene()
	scene.Eager = true
	if policy.off() {
		return Report{Resting: restingOff}, nil
	}
	p := &pass{Engine: e, migrator: policy.migrator, target: e.pool, progress: progress}
	err = p.run(ctx, scene, dryRun)
	return p.finish(), cmp.Or(err, p.failure)
}

func (p *pass) run(ctx context.Context, scene plan.Scene, dryRun bool) error {
	sweep, surveyFrom := plan.NewSweep(p.history.Mark(history.SweepMark)), p.history.Mark(history.SurveyMark)
	var after *plan.Turn
	for rounds, repeats := 0, 0; repeats < maxRepeats && rounds < maxRounds; rounds++ {
		sweep.Renew()
		round, before := scene.Round(ctx, sweep, after), p.report.Count
		round.ConsiderFiles()
		round.ConsiderUnits()
		surveyed := round.Survey(surveyFrom, runSurvey)
		next, err := round.Plan()
		if err != nil {
			return err
		}
		if dryRun {
			p.rehearse(next)
			return nil
		}
		p.history.SetMark(history.SweepMark, sweep.At())
		p.history.SetMark(history.SurveyMark, surveyed)
		p.carryOut(ctx, next)
		switch moved := p.report.Count > before; {
		case ctx.Err() != nil:
			return ctx.Err()
		case moved && next.Spent:
			// The same turns again, now that further files can be found to evict.
		case next.Last != nil:
			after = next.Last
		case moved && next.More:
		case moved && (len(next.Waiting) > 0 || next.Resting != ""):
			repeats++ // the moves may have freed room
		default:
			return nil
		}
	}
	return nil
}

func (p *pass) rehearse(next plan.Plan) {
	for _, m := range slices.Concat(next.Down, next.Up) {
		p.count(m, p.options.Now())
	}
	p.report.Resting = next.Resting
}

func (p *pass) carryOut(ctx context.Context, next plan.Plan) {
	p.forget(next.Gone...)
	for _, m := range slices.Concat(next.Down, next.Up) {
		p.planned += m.Bytes
	}
	p.report.Resting = next.Resting
	p.move(ctx, next.Down, false)
	p.move(ctx, next.Up, true)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.resting, p.worn = p.report.Resting, p.worn || next.Worn
}

func (p *pass) move(ctx context.Context, moves []plan.Move, up bool) {
	if len(moves) == 0 {
		return
	}
	jobs, before := make([]migrate.Job, len(moves)), p.tried
	for i, m := range moves {
		jobs[i], p.tried = m.Job, p.tried+m.Bytes
	}
	done, err := p.migrator.Migrate(ctx, p.target, jobs, func(n, _ int64) {
		if p.progress != nil {
			p.progress(before+n, p.planned)
		}
	})
	failure := serious(err)
	if ctx.Err() != nil {
		failure = nil
	}
	p.failure = cmp.Or(p.failure, failure)
	if errors.Is(err, file.ErrNoSpace) {
		p.report.Resting = cmp.Or(p.report.Resting, restingRefused)
	}
	p.record(moves, done, failure != nil)
	p.account(moves, done, up)
}

// account tells the model, the budget and the journal of the moves that are done.
// Those of a user's pass count towards the day's writes, but not the bandwidth.
func (p *pass) account(moves []plan.Move, done []bool, up bool) {
	now := p.wind()
	for i, m := range moves {
		if !done[i] {
			continue
		}
		p.model.Moved(m.File, cmp.Or(m.Span, file.Whole()), m.Fast)
		p.mu.Lock()
		p.journal.Moved(decisionOf(m, now), up)
		if p.began.IsZero() {
			p.budget.Spend(p.settings.Limits, now, 0, m.Writes)
		} else {
			p.budget.Spend(p.settings.Limits, p.began, m.Bytes, m.Writes)
		}
		p.mu.Unlock()
	}
	p.changed()
}

func decisionOf(m plan.Move, now time.Time) Decision {
	return Decision{File: m.File, Span: m.Span, From: m.From, To: m.To, Bytes: m.Bytes, Reason: m.Reason, Saving: duration(m.Saving), Time: now}
}

func duration(seconds float64) time.Duration {
	const longest = float64(math.MaxInt64 / time.Second)
	return time.Duration(min(max(-longest, seconds), longest) * float64(time.Second))
}

// serious returns the first cause of an error that is more than the pool having
// changed since the plan was made.
func serious(err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok { //nolint:errorlint // Each cause is judged on its own.
		for _, cause := range joined.Unwrap() {
			cause = serious(cause)
			if cause != nil {
				return cause
			}
		}
		return nil
	}
	if errors.Is(err, file.ErrNoSpace) || errors.Is(err, file.ErrNotFound) {
		return nil
	}
	return err
}

// record counts and logs the moves that are done, which are in the order of their
// IDs. With blame set, the others' files are marked, so that one damaged file
// cannot hold up every pass.
func (p *pass) record(moves []plan.Move, done []bool, blame bool) {
	now := p.options.Now()
	var ids []file.ID
	outcomes := map[file.ID][]int{}
	for i, m := range moves {
		if done[i] {
			p.count(m, now)
		} else {
			p.touch([]value.Key{{File: m.File, Start: m.Span.Start - m.Span.Start%file.BlocksFor(p.model.Config().Unit)}})
		}
		if done[i] || blame {
			ids, outcomes[m.File] = append(ids, m.File), append(outcomes[m.File], i)
		}
	}
	ids = slices.Compact(ids)
	p.history.Update(ids, func(n int, r *history.Record) {
		for _, i := range outcomes[ids[n]] {
			if m := moves[i]; done[i] {
				r.Log(history.Move{Span: m.Span, From: m.From, To: m.To, Bytes: m.Bytes, Reason: m.Reason, Time: now})
				r.Hold, r.Failed = history.Hold{}, time.Time{}
			} else {
				r.Failed = now
			}
		}
	})
}

func (p *pass) count(m plan.Move, now time.Time) {
	if len(p.report.Moves) < maxReported {
		p.report.Moves = append(p.report.Moves, decisionOf(m, now))
	}
	p.report.Count++
	p.report.Bytes += m.Bytes
	p.saving += m.Saving
}

func (p *pass) finish() Report {
	p.report.Saving = duration(max(0, p.saving))
	return p.report
}
