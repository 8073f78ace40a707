package scheduler

import (
	"context"
	"time"

	"loris/plugins/internal/history"
	"loris/plugins/internal/mover"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/value"
)

const (
	// passSurvey is how many files a pass looks at for pins that are not met.
	passSurvey = 2048
	// swapBytes is the most that a swap moves, in both directions.
	swapBytes = 64 << 20
	// A pass that moved nothing is followed by a pause, which is a multiple of its planning
	// time. The pause is short if the scan for files to evict has yet to end, and else long.
	shortPause, longPause = 4, 30
	longestPause          = 10 * time.Minute
)

// pass plans one round and carries it out. The caller holds the mover's gate.
func (s *Scheduler) pass(ctx context.Context, scope scope) {
	var keys []value.Key
	if scope == swap {
		defer s.History.Release()
		keys = s.Backlog.TakeMisses()
	} else {
		defer s.History.Save()
		s.Learner.LearnAll()
		keys = s.Backlog.TakeAll()
	}
	input, policy := s.Mover.PlannerInput()
	if policy.Off() {
		return
	}
	next, err := s.plan(ctx, input, scope, keys)
	planning := s.Now().Sub(input.Now)

	// Restoring headroom cannot wait for the foreground, as new data would spill. Nor can
	// clearing, as the foreground is waiting for the room.
	short, _ := plan.Pressure(s.Pool.Devices(), input.Settings.Headroom)
	pass := s.Mover.BackgroundPass(policy.Migrator, input.Now, !short && !s.clearing && !s.quiet(input.Now, input.Settings))
	if err != nil {
		pass.Failure = err
	} else {
		pass.CarryOut(ctx, next)
	}
	if ctx.Err() != nil {
		// The plan has taken residents from the scan that were never moved.
		s.scan = nil
		s.Backlog.Add(keys...)
		return
	}
	if next.Last != nil {
		s.Backlog.Add(keys...) // some never got their turn
	}
	s.Backlog.Add(next.Waiting...)
	s.unplaced = s.unplaced && (scope < full || next.Crowded)
	s.logPass(pass, next, scope)
	s.scheduleNext(pass, next, scope, planning)
}

// plan makes one round within the budget.
func (s *Scheduler) plan(ctx context.Context, input plan.Input, scope scope, keys []value.Key) (plan.Plan, error) {
	input.Bytes, input.Writes = s.Stats.Allowance(input.Settings.Limits, input.Now)
	input.IsNew, input.Clearing = s.ages.isNew, s.clearing
	if s.scan == nil {
		s.scan = plan.NewScan(s.History.Mark(history.ScanMark))
	}
	if scope == swap {
		input.Bytes = min(input.Bytes, swapBytes)
	} else {
		s.scan.Renew()
	}
	round := input.Round(ctx, s.scan, nil)
	round.Consider(keys)
	if scope == full {
		round.ConsiderUnits()
	}
	if scope > swap {
		surveyed := round.Survey(s.History.Mark(history.SurveyMark), passSurvey)
		s.History.SetMark(history.SurveyMark, surveyed)
	}
	next, err := round.Plan()
	s.History.SetMark(history.ScanMark, s.scan.At())
	return next, err
}

func (s *Scheduler) logPass(pass *mover.Pass, done plan.Plan, scope scope) {
	if pass.Report.Count > 0 && scope > swap {
		s.Log.Info("tiering has moved data", "moves", pass.Report.Count, "bytes", pass.Report.Bytes)
	}
	if pass.Failure != nil {
		s.Log.Warn("tiering could not move some data", "cause", pass.Failure)
	}
	if done.Paused != "" && done.Paused != s.loggedPause {
		s.Log.Warn("tiering is paused", "why", done.Paused)
	}
	s.loggedPause = done.Paused
}

// scheduleNext decides when the next pass may follow one whose planning took some time.
func (s *Scheduler) scheduleNext(pass *mover.Pass, done plan.Plan, scope scope, planning time.Duration) {
	now, settings, devices := s.Now(), s.Config.Settings(), s.Pool.Devices()
	s.lastSwap, s.freeMiB = now, freeMiBOf(devices)
	if scope == swap {
		// Swaps take a small share of the time, however many units have missed.
		s.lastSwap = now.Add(shortPause * planning)
		if s.due.IsZero() {
			s.due = now.Add(settings.Interval)
		}
		return
	}
	moved := pass.Report.Count > 0
	// A scan for files to evict goes on only while it leads somewhere.
	goOn := done.More && pass.Failure == nil && (moved || !done.Spent && done.Last == nil)
	// A damaged file took a place in this plan that the next plan gives to another.
	goOn = goOn || pass.Damaged() > 0
	s.stuck = canRestoreHeadroom(devices, settings) && !moved && !goOn
	if s.clearing && !moved && !goOn {
		s.clearAfter = now.Add(max(settings.Interval, min(longPause*planning, longestPause)))
	}
	s.clearing = s.clearing && goOn
	s.due = time.Time{}
	switch {
	case goOn && moved:
		s.due = now
	case goOn:
		s.due, s.notBefore = now, now.Add(shortPause*planning)
	case !moved:
		s.notBefore = now.Add(min(longPause*planning, longestPause))
	}
	if s.due.IsZero() && s.unplaced {
		s.due = now.Add(settings.Interval)
	}
}
