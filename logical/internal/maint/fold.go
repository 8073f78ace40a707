package maint

import (
	"context"

	"loris/logical/internal/index"
	"loris/logical/internal/notify"
)

// foldWindows is how many windows one round of merging folds.
const foldWindows = 4096

// runFolds folds the landed writes that have cooled. It has no timer while there are none.
func (s *Scheduler) runFolds(ctx context.Context) {
	for ctx.Err() == nil {
		listed := false
		_ = s.m.Index.Lenient().Landed(index.Window{}, func(index.Window) error { // a bad entry is for a repair
			listed = true
			return index.Stop
		})
		if !listed && !s.m.Notifier.Landed.Wait(ctx) {
			return
		}
		notify.Sleep(ctx, s.files.FoldEvery())
		warm := s.files.WarmWindows()
		cool := func(w index.Window) bool { return warm[w].IsZero() }
		s.logFailure(ctx, s.fold(ctx, cool, func() error {
			s.mergeWhenIdle(ctx, false)
			return ctx.Err()
		}))
	}
}

// fold hands the merger the listed windows that are due, and has it make its rounds.
func (s *Scheduler) fold(ctx context.Context, due func(index.Window) bool, round func() error) error {
	for from := (index.Window{}); ctx.Err() == nil; {
		var windows []index.Window
		err := s.m.Index.Lenient().Landed(from, func(w index.Window) error {
			if len(windows) == foldWindows {
				return index.Stop
			}
			from = w.Next()
			if due(w) {
				windows = append(windows, w)
			}
			return nil
		})
		if err != nil || len(windows) == 0 {
			return err
		}
		s.merger.addFolds(windows)
		if err := round(); err != nil {
			return err
		}
	}
	return ctx.Err()
}
