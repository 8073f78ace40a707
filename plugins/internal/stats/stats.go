package stats

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/config"
	"loris/plugins/internal/history"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/value"
	"loris/plugins/internal/view"
)

// Deps are the parts that the statistics rely on.
type Deps struct {
	Pool    *view.Pool
	Config  *config.Store
	History *history.Store
	Now     func() time.Time
	Log     *slog.Logger
}

// Stats is safe for concurrent use.
type Stats struct {
	deps    Deps
	model   *value.Model
	changes chan struct{}

	saving sync.Mutex

	mu      sync.Mutex
	budget  value.Budget
	journal journal.Journal
	dirty   bool // the model, the budget or the journal has changed since it was saved
	saved   time.Time
}

// Model returns the value model. Whoever changes it calls [Stats.MarkDirty].
func (s *Stats) Model() *value.Model { return s.model }

func (s *Stats) modelConfig() value.Config {
	settings, size := s.deps.Config.Settings(), view.FastTierOf(s.deps.Pool.Devices()).Size
	return value.Config{Unit: value.UnitFor(size), Fast: size, Limit: value.MaxUnits, HalfLife: settings.HalfLife, Period: settings.Period}
}

// Advance brings the model up to date with the time, the settings and the devices, and
// returns the time.
func (s *Stats) Advance() time.Time {
	now := s.deps.Now()
	s.model.Configure(s.modelConfig())
	s.model.Advance(now)
	return now
}

// Used counts a use of data that lies on some devices. Hits are those of its requests that flash served.
func (s *Stats) Used(now time.Time, u file.Use, on []logical.DeviceName, hits int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.Used(now, u, on)
	s.journal.Count(now, hits, true)
	s.journal.Count(now, u.Read.Requests+u.Write.Requests-hits, false)
	s.dirty = true
}

// Ended adds sessions to the workloads of their volumes.
func (s *Stats) Ended(sessions []file.Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, session := range sessions {
		s.journal.Ended(session)
		s.dirty = true
	}
}

// Moved counts a promotion or a demotion that is done.
func (s *Stats) Moved(d journal.Decision, promotion bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal.Moved(d, promotion)
	s.dirty = true
}

// Allowance returns the bytes that background moves may copy now, and how many of them
// may go to the fast tier.
func (s *Stats) Allowance(limits value.Limits, now time.Time) (bytes, writes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.budget.Allows(limits, now)
}

// Spend counts bytes against the bandwidth, and writes against the day's limit.
func (s *Stats) Spend(at time.Time, bytes, writes int64) {
	limits := s.deps.Config.Settings().Limits
	s.mu.Lock()
	defer s.mu.Unlock()
	s.budget.Spend(limits, at, bytes, writes)
	s.dirty = true
}

// TrySpend counts writes against the day's limit, unless they would exceed it.
func (s *Stats) TrySpend(now time.Time, writes int64) (granted bool) {
	limits := s.deps.Config.Settings().Limits
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, left := s.budget.Allows(limits, now); left < writes {
		return false
	}
	s.budget.Spend(limits, now, 0, writes)
	s.dirty = true
	return true
}

// Written returns the bytes that moves and cached copies have put on the fast tier in the last day.
func (s *Stats) Written(now time.Time) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.budget.Written(now)
}

// DropDestroyedVolumes forgets the workloads of volumes that no longer exist.
func (s *Stats) DropDestroyedVolumes() {
	volumes := s.deps.Pool.Volumes()
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.journal.Workloads, func(v file.VolumeID, _ journal.Workload) bool { return !slices.Contains(volumes, v) })
}

// Figures returns a copy of the journal's figures.
func (s *Stats) Figures() journal.Figures {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.journal.Figures
	f.Minutes, f.Hours = slices.Clone(f.Minutes), slices.Clone(f.Hours)
	f.Moves, f.Outcomes = slices.Clone(f.Moves), slices.Clone(f.Outcomes)
	f.Workloads = maps.Clone(f.Workloads)
	return f
}

// Counters returns the journal's counters, without copying its lists.
func (s *Stats) Counters() journal.Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.journal.Counters
}
