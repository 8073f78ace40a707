package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

func scrub(ctx context.Context, s *stack, r api.Scrub, watcher control.Watcher) (api.Scrubbed, error) {
	if err := s.devices.rejoinKnown(watcher); err != nil {
		watcher.Note(err.Error())
	}
	if err := finishMoves(ctx, s); err != nil && ctx.Err() == nil {
		watcher.Note(err.Error())
	}
	run := s.pool.Scrub
	if r.Restart {
		run = s.pool.RestartScrub
	}
	done, err := run(ctx, watcher.Progress)
	switch {
	case err == nil:
		return concludeScrub(ctx, s, done, watcher), nil
	case ctx.Err() != nil:
		return api.Scrubbed{}, fmt.Errorf("%w; to stop it, run loris jobs cancel %s scrub", s.pool.interrupted("the scrub"), s.pool.name)
	case errors.Is(err, logical.ErrPaused):
		return api.Scrubbed{}, s.pool.pausedError(scrubJob)
	case errors.Is(err, logical.ErrCancelled):
		return api.Scrubbed{}, fmt.Errorf("the scrub was cancelled: its repairs are kept, and loris scrub %s begins again", s.pool.name)
	}
	return api.Scrubbed{}, fmt.Errorf("cannot finish the scrub of pool %s: %w: see loris status %s", s.pool.name, err, s.pool.name)
}

// attendScrubs concludes the scrubs that end without a command, until ctx ends.
func attendScrubs(ctx context.Context, s *stack) {
	for {
		done, err := s.pool.AwaitUnattendedScrub(ctx)
		if err != nil {
			return
		}
		concludeScrub(ctx, s, done, logWatcher{s.log})
	}
}

// logWatcher stands in for a user's terminal.
type logWatcher struct{ log *slog.Logger }

func (w logWatcher) Note(text string)    { w.log.Warn("a scrub has met trouble", "note", text) }
func (logWatcher) Progress(int64, int64) {}

func concludeScrub(ctx context.Context, s *stack, done logical.Scrubbed, watcher control.Watcher) api.Scrubbed {
	s.devices.deleteNow(ctx)
	noteScrub(s.record, s.pool.Devices())
	st := describePool(s, watcher)
	s.log.Info("scrub finished", "checked", done.Checked, "repaired", done.Repaired, "lost_files", len(st.LostFiles))
	if !s.pool.manual { // else the log is the terminal, which gets the list anyway
		for _, path := range st.LostFiles {
			s.log.Error("a file has lost data", "path", path)
		}
	}
	return api.Scrubbed{Checked: done.Checked, Repaired: done.Repaired, Losses: st.Losses, State: st.State, Stalled: st.Stalled, Next: st.Next}
}

// faultsOf counts the errors that cast doubt on a device. A bucket's failed requests
// are more likely the network's.
func faultsOf(d logical.Device) int64 {
	if d.Class == physical.Remote {
		return d.ChecksumErrors
	}
	return d.ReadErrors + d.WriteErrors + d.ChecksumErrors
}

// noteScrub remembers the errors that a scrub has dealt with.
func noteScrub(record *recordKeeper, devices []logical.Device) {
	record.update(func(r *state.Record) {
		scrub := state.Scrub{Ended: time.Now().Unix()}
		for _, d := range devices {
			tally := r.Scrub.Tally(d.ID)
			if n := faultsOf(d); d.State == logical.Online {
				tally = state.Tally{Device: uuid.UUID(d.ID), Errors: n, Recurring: 0 < tally.Errors && tally.Errors < n}
			}
			if tally.Errors > 0 {
				scrub.Tallies = append(scrub.Tallies, tally)
			}
		}
		r.Scrub = scrub
	})
}
