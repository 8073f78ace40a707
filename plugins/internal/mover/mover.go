package mover

import (
	"context"
	"math"
	"sync"
	"time"

	"loris/plugins/internal/backlog"
	"loris/plugins/internal/config"
	"loris/plugins/internal/history"
	"loris/plugins/internal/learn"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/stats"
	"loris/plugins/internal/view"
)

// Some reasons why tiering is paused.
const (
	pausedOff     = "the policy is off; set policy=value for moves to resume"
	pausedWrites  = "moves and cached copies have written a day's worth to the fastest devices; they resume within a day, or once the setting writes is raised"
	pausedRefused = "some moves found their room taken by new or preallocated data; they are tried again after further activity"
)

// Deps are the parts that a mover relies on.
type Deps struct {
	Pool    *view.Pool
	Config  *config.Store
	History *history.Store
	Stats   *stats.Stats
	Backlog *backlog.Backlog
	Learner *learn.Learner
	Now     func() time.Time
}

// Mover is safe for concurrent use.
type Mover struct {
	Deps
	gate *gate

	mu           sync.Mutex
	paused       string // why the last pass could not make a move that was needed
	writeLimited bool   // the limit on writes has held a move back
}

// New returns a mover. When life ends, its passes end, and it refuses further commands.
func New(life context.Context, deps Deps) *Mover {
	return &Mover{Deps: deps, gate: newGate(life)}
}

// Close waits for the last pass or migration. The mover's life must have ended.
func (m *Mover) Close() { m.gate.close() }

// Background runs a background pass, unless a user's command wants the mover. The pass's
// context ends when a command arrives.
func (m *Mover) Background(run func(context.Context)) { m.gate.background(run) }

// SettingsChanged ends the background pass, and forgets what the last pass found.
func (m *Mover) SettingsChanged() {
	m.gate.interrupt()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.paused = ""
}

// PlannerInput returns the input for a plan that is made now, without limits on moves,
// and the policy that the input belongs to.
func (m *Mover) PlannerInput() (plan.Input, config.Policy) {
	settings, policy := m.Config.Current()
	now := m.Stats.Advance()
	return plan.Input{
		Pool: m.Pool, History: m.History, Model: m.Stats.Model(), Spec: policy.Spec, Roles: policy.Roles,
		Settings: settings, Now: now, Bytes: math.MaxInt64, Writes: math.MaxInt64, Caching: m.Caching(),
	}, policy
}

// Paused returns why tiering is paused, or "".
func (m *Mover) Paused() string {
	settings, policy := m.Config.Current()
	if policy.Off() {
		return pausedOff
	}
	if why := m.Pool.Unfit(); why != "" {
		return why
	}
	short, slowTierFull := plan.Pressure(m.Pool.Devices(), settings.Headroom)
	_, writes := m.Stats.Allowance(settings.Limits, m.Now())
	unit := m.Stats.Model().Config().Unit

	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case slowTierFull != "":
		return slowTierFull
	case short && m.paused != "":
		return m.paused
	case m.writeLimited && writes < unit:
		return pausedWrites
	}
	return ""
}

// notePass remembers what held a pass back, for [Mover.Paused].
func (m *Mover) notePass(paused string, writeLimited bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.paused = paused
	m.writeLimited = m.writeLimited || writeLimited
}
