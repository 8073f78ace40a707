package mover

import (
	"cmp"
	"context"
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/plan"
)

const (
	// runSurvey is how many files a run looks at for pins that are not met.
	runSurvey = 1 << 20
	// maxRepeats bounds the rounds that a run makes for the sake of waiting files.
	maxRepeats = 3
	// maxRounds ends a run whose evictions free nothing, as those of clones may not.
	maxRounds = 1024
)

// Run makes a user's pass: at once, on all the history there is, and without waiting
// times or limits on rates. It tries damaged files once more. With an error, the report
// still says what was done.
func (m *Mover) Run(ctx context.Context, dryRun bool, progress logical.Progress) (Report, error) {
	if err := m.Config.Writable(); err != nil && !dryRun {
		return Report{}, err
	}
	p := &Pass{mover: m, target: m.Pool, progress: progress, damaged: map[file.ID]bool{}}
	err := m.gate.command(ctx, func(ctx context.Context) error {
		defer m.History.Save()
		if _, err := m.Pool.ReviewSpeeds(); err != nil {
			return err
		}
		m.Pool.RetryAll()
		m.Learner.LearnAll()
		input, policy := m.PlannerInput()
		if policy.Off() {
			p.Report.Paused = pausedOff
			return nil
		}
		input.Eager, input.Skip = true, p.damaged
		p.migrator = policy.Migrator
		return p.run(ctx, input, dryRun)
	})
	return p.Report, cmp.Or(err, p.Failure)
}

// run plans and carries out rounds, until another would move nothing.
func (p *Pass) run(ctx context.Context, input plan.Input, dryRun bool) error {
	marks := p.mover.History
	scan, surveyFrom := plan.NewScan(marks.Mark(history.ScanMark)), marks.Mark(history.SurveyMark)
	var after *plan.Turn
	for rounds, repeats := 0, 0; repeats < maxRepeats && rounds < maxRounds; rounds++ {
		scan.Renew()
		round := input.Round(ctx, scan, after)
		round.ConsiderFiles()
		round.ConsiderUnits()
		surveyed := round.Survey(surveyFrom, runSurvey)
		next, err := round.Plan()
		if err != nil {
			return err
		}
		if dryRun {
			p.reportOnly(next)
			return nil
		}
		marks.SetMark(history.ScanMark, scan.At())
		marks.SetMark(history.SurveyMark, surveyed)

		movedBefore, damagedBefore := p.Report.Count, p.Damaged()
		p.CarryOut(ctx, next)
		moved := p.Report.Count > movedBefore
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case p.Damaged() > damagedBefore:
			// The same turns again, without the damaged files.
		case moved && next.Spent:
			// The same turns again, now that further files can be found to evict.
		case next.Last != nil:
			after = next.Last
		case moved && next.More:
		case moved && (len(next.Waiting) > 0 || next.Paused != ""):
			repeats++ // the moves may have freed room
		default:
			return nil
		}
	}
	return nil
}

// reportOnly reports a plan's moves without making them.
func (p *Pass) reportOnly(next plan.Plan) {
	for _, m := range slices.Concat(next.Down, next.Up) {
		p.Report.add(m, p.mover.Now())
	}
	p.Report.Paused = next.Paused
}
