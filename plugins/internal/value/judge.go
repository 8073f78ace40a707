package value

import (
	"math"
	"time"
)

// MiB is what values are counted by.
const MiB = 1 << 20

// Claim is a unit's case for a device: to move there, or to stay.
type Claim struct {
	Unit
	// Gain is the seconds that the device saves the unit's aged use, against the
	// one that it leaves or would go to. Seek is what it saves one seek. Both are
	// weighted by importance.
	Gain, Seek float64
	Cost       float64 // the seconds that the move takes
	Weight     float64 // of its importance
	// Sideways says that the two devices are of one class.
	Sideways bool
}

// density returns some seconds for each MiB of the unit.
func (c Claim) density(seconds float64) float64 { return seconds * MiB / float64(max(1, c.Bytes)) }

// Repays reports whether the unit's past use would have repaid the move and its return.
func (c Claim) Repays() bool { return c.Gain > payback*c.Cost }

// Judge decides who deserves a device. Where a victim is nil, there is room, or
// only data that is not in use has to go.
type Judge interface {
	// Worth orders the units of a device. The least is the first to go.
	Worth(c Claim) float64
	// Bar returns the worth that a unit must exceed to move to a device.
	Bar(c Claim, victim *Claim) float64
	// Admits reports whether a unit moves to a device.
	Admits(c Claim, victim *Claim) bool
	// Sheds reports whether a unit leaves the fast tier though nobody claims its room.
	Sheds(c Claim) bool
}

// Occasion describes the pass that a judge is wanted for.
type Occasion struct {
	// Eager says that a user has asked for it, so there are no waiting times.
	Eager bool
	// FastWrite and SlowWrite are what a write costs on each tier, in reads.
	FastWrite, SlowWrite float64
}

// Policy is a way of sharing out the faster devices.
type Policy struct {
	// Judge returns a judge, which serves for one pass. It is nil if nothing is to move.
	Judge func(*Model, Occasion) Judge
	// ByFile says that a file is judged as a whole, and goes where its type ranks
	// best. Otherwise its units are, and its type chooses only within a class.
	ByFile bool
}

const (
	// payback is how many times its cost a move to a faster class must gain: what
	// goes up has to come down again. So one pass over data never repays a move,
	// and nor does one in each half-life.
	payback = 2
	// Dwell is how long a unit waits after a move of its clone has taken it down,
	// which doubles each time, and how long "rank" waits after any move.
	Dwell = 10 * time.Minute
)

// ByGain is the policy "value": a unit is worth the time that it saves for each
// MiB, and moves if its aged use or its burst is expected to repay that.
func ByGain(m *Model, o Occasion) Judge { return byGain{m, o} }

type byGain struct {
	model *Model
	Occasion
}

func (byGain) Worth(c Claim) float64 { return c.density(c.Gain * c.Faith) }

func (byGain) cost(c Claim) float64 {
	if c.Sideways {
		return c.Cost
	}
	return payback * c.Cost
}

// Bar adds a margin for chance to a victim's worth. Counts of seeks vary by about
// their root, and two units of like worth must not take turns.
func (j byGain) Bar(c Claim, victim *Claim) float64 {
	const deviations, margin = 1.5, 1.25
	bar := c.density(j.cost(c))
	if victim != nil {
		rival := j.Worth(*victim)
		chance := deviations * math.Sqrt(max(0, c.density(c.Seek)*j.Worth(c)+victim.density(victim.Seek)*rival))
		bar += max(margin*rival, rival+chance)
	}
	return bar
}

func (j byGain) Admits(c Claim, victim *Claim) bool {
	if c.Bounces > 0 && !j.Eager && c.Stay < Dwell<<min(c.Bounces-1, 10) {
		return false
	}
	if c.Reused && j.Worth(c) > j.Bar(c, victim) {
		return true
	}
	if c.Seek <= 0 || c.Sideways || j.Eager || victim != nil && victim.Busy {
		return false
	}
	// A burst borrows the victim's room, and the victim goes without for as long.
	var rent float64
	if victim != nil {
		rent = rateOf(j.Worth(*victim) * float64(c.Bytes) / MiB)
	}
	return j.model.promises(c.Unit, j.cost(c)/c.Seek, rent/c.Seek)
}

func (byGain) Sheds(Claim) bool { return false }

// ByRank is the policy "rank": data goes where its type ranks best. A user's pass
// does not ask what that costs, and others wait after each move.
func ByRank(_ *Model, o Occasion) Judge { return byRank{o} }

type byRank struct{ Occasion }

func (byRank) Worth(c Claim) float64 { return c.density(c.Gain) }

func (j byRank) Bar(c Claim, victim *Claim) float64 {
	const eagerMargin, patientMargin = 1.25, 2
	bar, margin := c.density(payback*c.Cost), float64(patientMargin)
	if j.Eager {
		bar, margin = 0, eagerMargin
	}
	if victim != nil {
		bar = max(bar, margin*j.Worth(*victim))
	}
	return bar
}

func (j byRank) Admits(c Claim, victim *Claim) bool {
	if !j.Eager && (c.Stay < Dwell || victim != nil && victim.Stay < Dwell) {
		return false
	}
	return j.Eager && victim == nil || j.Worth(c) > j.Bar(c, victim)
}

func (byRank) Sheds(Claim) bool { return false }

// Policies has each judge by name, for the engine and for replays. Under "off", nothing moves.
func Policies() map[string]Policy {
	return map[string]Policy{
		"value": {Judge: ByGain},
		"ilm":   {Judge: ByLifecycle},
		"rank":  {Judge: ByRank, ByFile: true},
		"off":   {},
	}
}
