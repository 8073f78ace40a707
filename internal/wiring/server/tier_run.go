package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/plugins"
)

func runTiering(ctx context.Context, s *stack, r api.RunTiering, watcher control.Watcher) (api.Pass, error) {
	s.cache.EndSessions()
	var err error
	if r.DryRun {
		err = s.pool.WriteBack()
	} else {
		err = finishMoves(ctx, s)
	}
	if err == nil && !r.DryRun {
		err = s.pool.Settle(ctx)
	}
	var report plugins.Report
	if err == nil {
		report, err = s.engine.Run(ctx, r.DryRun, watcher.Progress)
	}
	if err != nil && ctx.Err() != nil {
		return api.Pass{}, errors.New("interrupted: the moves so far are kept, and the next pass makes the rest")
	} else if err != nil {
		return api.Pass{}, fmt.Errorf("cannot tier pool %s: %w: see loris status %s", s.pool.name, err, s.pool.name)
	}
	return api.Pass{
		DryRun: r.DryRun, Moves: describeMoves(s.volumes, report.Moves), Count: report.Count, Bytes: report.Bytes,
		Saving: report.Saving.Seconds(), Resting: report.Resting,
	}, nil
}

func describeMoves(volumes *catalog, decisions []plugins.Decision) (moves []api.Move) {
	for _, d := range decisions {
		moves = append(moves, api.Move{
			Path: volumes.pathOrEmpty(d.File), Offset: d.Span.Start.Bytes(), Length: d.Span.Len().Bytes(), Saving: d.Saving.Seconds(),
			From: d.From, To: d.To, Bytes: d.Bytes, Reason: d.Reason, Time: d.Time,
		})
	}
	return moves
}
