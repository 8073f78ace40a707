package scheduler

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"loris/logical"
	"loris/plugins/internal/backlog"
	"loris/plugins/internal/config"
	"loris/plugins/internal/history"
	"loris/plugins/internal/learn"
	"loris/plugins/internal/mover"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/stats"
	"loris/plugins/internal/view"
)

const (
	// pollEvery is how often the pool's counters are read.
	pollEvery = time.Second
	// swapsAnInterval is how often a busy pool swaps a few units.
	swapsAnInterval = 15
	// quietFor is how long a pool goes without requests before it counts as quiet,
	// unless the interval is shorter.
	quietFor = 10 * time.Second
)

// scope is how much a background pass looks at.
type scope uint8

const (
	nothing scope = iota
	// swap offers the units that have just missed against the least valuable that are known.
	swap
	// routine also serves the files that were used or wait, and pins, and scans afresh.
	routine
	// full also offers every unit in use.
	full
)

// Deps are the parts that a scheduler relies on.
type Deps struct {
	Pool    *view.Pool
	Config  *config.Store
	History *history.Store
	Stats   *stats.Stats
	Backlog *backlog.Backlog
	Learner *learn.Learner
	Mover   *mover.Mover
	Now     func() time.Time
	Log     *slog.Logger
}

// Scheduler runs the background passes of one pool.
type Scheduler struct {
	Deps

	// The pool as it was last polled.
	requests   uint64
	freeMiB    []int64 // of each device
	lastActive time.Time

	due       time.Time // of the next routine pass; zero if nothing has happened since the last
	notBefore time.Time // of any pass
	lastSwap  time.Time
	unplaced  bool // there has been activity since the last full pass
	stuck     bool // the last pass could not restore headroom, though the slow tier has room

	earned     int64     // cached copies, as last polled
	clearing   bool      // cold data is leaving the SSDs
	clearAfter time.Time // before which no clearing begins, as the last found nothing to move

	loggedPause string
	scan        *plan.Scan
	ages        fileAges
}

// New returns a scheduler. Files that are made from now on count as new.
func New(deps Deps) *Scheduler {
	now := deps.Now()
	return &Scheduler{
		Deps: deps, requests: deps.Pool.Requests(), freeMiB: freeMiBOf(deps.Pool.Devices()),
		earned: deps.Pool.FlashDemand().Earned, lastSwap: now, ages: newFileAges(deps.Pool, now),
	}
}

// Run makes passes as they fall due, until the context ends.
func (s *Scheduler) Run(ctx context.Context) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.poll()
		}
	}
}

// poll makes a pass if one is due.
func (s *Scheduler) poll() {
	s.reviewSpeeds()
	now, devices := s.Now(), s.Pool.Devices()
	settings, policy := s.Config.Current()
	s.Pool.PollHealth()
	s.noteActivity(now, devices, settings.Interval)
	s.noteCrowding(now, devices, settings)
	scope := s.scopeDue(now, devices, settings, policy)
	if scope == nothing || policy.Off() {
		return
	}
	if s.Pool.Unfit() != "" {
		s.notBefore = now.Add(settings.Interval)
		return
	}
	s.Mover.Background(func(ctx context.Context) { s.pass(ctx, scope) })
}

// reviewSpeeds has all data placed afresh, if devices have changed their speeds.
func (s *Scheduler) reviewSpeeds() {
	changed, err := s.Pool.ReviewSpeeds()
	if err != nil {
		s.Log.Warn("a device's new speeds could not be stored", "cause", err)
	}
	if changed {
		s.scan, s.stuck = nil, false
		s.Backlog.NoteActivity()
	}
}

// noteActivity has a routine pass fall due within an interval, if anything has happened
// since the last poll.
func (s *Scheduler) noteActivity(now time.Time, devices []logical.Device, interval time.Duration) {
	reported := s.Backlog.TakeActivity()
	requests, free := s.Pool.Requests(), freeMiBOf(devices)
	if !reported && requests == s.requests && slices.Equal(free, s.freeMiB) {
		return
	}
	s.requests, s.freeMiB = requests, free
	s.lastActive, s.unplaced = now, true
	if due := now.Add(interval); s.due.IsZero() || due.Before(s.due) {
		s.due = due
	}
	s.ages.advance(now)
}

// noteCrowding begins a clearing, if the SSDs need one.
func (s *Scheduler) noteCrowding(now time.Time, devices []logical.Device, settings settings.Settings) {
	earned := s.Pool.FlashDemand().Earned
	_, writes := s.Stats.Allowance(settings.Limits, now)
	demand := earned > s.earned && writes > 0
	s.earned = earned
	needed := !now.Before(s.clearAfter) && plan.NeedsClearing(devices, settings.Headroom, demand)
	s.clearing = (s.clearing || needed) && s.Mover.Caching()
}

func freeMiBOf(devices []logical.Device) (free []int64) {
	for _, d := range devices {
		free = append(free, d.Free>>20)
	}
	return free
}

// scopeDue returns the pass that is due. A swap comes soon after slow data has been used.
// A routine pass comes an interval after any activity, or at once if a fast device is short
// of headroom or needs clearing. It is a full pass if the pool is quiet or in its off-peak hours.
func (s *Scheduler) scopeDue(now time.Time, devices []logical.Device, settings settings.Settings, policy config.Policy) scope {
	allowed, _ := s.Stats.Allowance(settings.Limits, now)
	if now.Before(s.notBefore) && !s.clearing || allowed <= 0 {
		return nothing
	}
	timeIsUp := !s.due.IsZero() && !now.Before(s.due)
	switch {
	case timeIsUp && s.unplaced && (s.quiet(now, settings) || settings.OffPeak.Contain(now)):
		return full
	case timeIsUp || s.clearing || canRestoreHeadroom(devices, settings) && !s.stuck:
		return routine
	case s.Backlog.HasMisses() && now.Sub(s.lastSwap) >= settings.Interval/swapsAnInterval && !policy.ByFile:
		return swap
	}
	return nothing
}

func (s *Scheduler) quiet(now time.Time, settings settings.Settings) bool {
	return now.Sub(s.lastActive) >= min(quietFor, settings.Interval)
}

// canRestoreHeadroom reports whether a fast device is short of headroom, while a slower one has room.
func canRestoreHeadroom(devices []logical.Device, settings settings.Settings) bool {
	short, slowTierFull := plan.Pressure(devices, settings.Headroom)
	return short && slowTierFull == ""
}
