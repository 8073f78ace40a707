package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/logical"
	"loris/plugins"
)

// RunTiering makes a pass of tiering now, on all the history there is.
type RunTiering struct{ DryRun bool }

// Pass is what a pass of tiering did, or would do.
type Pass struct {
	DryRun bool       `json:"dry_run"`
	Moves  List[Move] `json:"moves"` // the first thousand
	Count  int        `json:"count"`
	Bytes  int64      `json:"bytes"`
	// Saving is the time that the moves save if the files' recent use comes again.
	Saving  float64 `json:"saving_seconds"`
	Resting string  `json:"resting"` // why a move that is needed cannot be made
}

// Move is one move of a file's data.
type Move struct {
	Path   string                   `json:"path"` // from the volume's root; "" if it is gone
	Offset int64                    `json:"offset"`
	Length int64                    `json:"length"` // 0 for all of the file
	Saving float64                  `json:"saving_seconds"`
	From   List[logical.DeviceName] `json:"from"`
	To     List[logical.DeviceName] `json:"to"`
	Bytes  int64                    `json:"bytes"`
	Reason string                   `json:"reason"`
	Time   time.Time                `json:"time"`
}

func (r RunTiering) needs() needs { return needs{write: !r.DryRun, tiering: true} }

func (r RunTiering) run(ctx context.Context, s *stack, watcher control.Watcher) (Pass, error) {
	s.cache.EndSessions()
	var err error
	if r.DryRun {
		err = s.pool.WriteBack()
	} else {
		err = s.pool.Settle(ctx)
	}
	var report plugins.Report
	if err == nil {
		report, err = s.engine.Run(ctx, r.DryRun, watcher.Progress)
	}
	if err != nil && ctx.Err() != nil {
		return Pass{}, errors.New("interrupted: the moves so far are kept, and the next pass makes the rest")
	} else if err != nil {
		return Pass{}, fmt.Errorf("cannot tier pool %s: %w: see loris status %s", s.name, err, s.name)
	}
	return Pass{r.DryRun, s.moves(report.Moves), report.Count, report.Bytes, report.Saving.Seconds(), report.Resting}, nil
}

func (s *stack) moves(decisions []plugins.Decision) (moves []Move) {
	for _, d := range decisions {
		moves = append(moves, Move{s.tieredPath(d.File), d.Span.Start.Bytes(), d.Span.Len().Bytes(), d.Saving.Seconds(), d.From, d.To, d.Bytes, d.Reason, d.Time})
	}
	return moves
}

// tieredPath returns a file's path, or "" if it is gone.
func (s *stack) tieredPath(id file.ID) string {
	path, _ := s.pathFinder()(id)
	return path
}

// SetTiering changes some settings of tiering, or none, and returns them all.
type SetTiering struct{ Settings map[string]string }

func (t SetTiering) needs() needs { return needs{write: len(t.Settings) > 0, tiering: true} }

func (t SetTiering) run(_ context.Context, s *stack, _ control.Watcher) (map[string]string, error) {
	if len(t.Settings) > 0 {
		if err := s.engine.Set(t.Settings); errors.Is(err, file.ErrInvalid) {
			return nil, control.MisuseError{Err: err}
		} else if err != nil {
			return nil, fmt.Errorf("cannot change the settings of pool %s: %w: see loris status %s", s.name, err, s.name)
		}
	}
	return s.engine.Settings(), nil
}
