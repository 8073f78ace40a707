package daemon

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"loris/internal/daemon/control"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/physical"
)

// Scrub takes back the devices that have returned, then reads everything and
// repairs what it can.
type Scrub struct{}

// Scrubbed is what a scrub did, in bytes.
type Scrubbed struct {
	Checked  int64 `json:"checked"`
	Repaired int64 `json:"repaired"`
	Losses
	State   PoolState `json:"state"`
	Stalled string    `json:"stalled"`
	Next    string    `json:"next_step"`
}

func (Scrub) needs() needs { return needs{write: true} }

func (Scrub) run(ctx context.Context, s *stack, watcher control.Watcher) (Scrubbed, error) {
	if err := s.rejoinKnown(watcher); err != nil {
		watcher.Note(err.Error())
	}
	done, err := s.pool.Scrub(ctx, watcher.Progress)
	if err != nil && ctx.Err() != nil {
		return Scrubbed{}, fmt.Errorf("interrupted: the repairs so far are kept, and loris scrub %s begins again", s.name)
	} else if err != nil {
		return Scrubbed{}, fmt.Errorf("cannot finish the scrub of pool %s: %w: see loris status %s", s.name, err, s.name)
	}
	s.noteScrub()
	st, err := GetStatus{}.run(ctx, s, watcher)
	s.options.log.Info("scrub finished", "checked", done.Checked, "repaired", done.Repaired, "lost_files", len(st.LostFiles))
	if !s.options.manual { // else the log is the terminal, which gets the list anyway
		for _, path := range st.LostFiles {
			s.options.log.Error("a file has lost data", "path", path)
		}
	}
	return Scrubbed{done.Checked, done.Repaired, st.Losses, st.State, st.Stalled, st.Next}, err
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
func (s *stack) noteScrub() {
	devices := s.pool.Devices()
	s.memo.update(func(r *state.Record) {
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
