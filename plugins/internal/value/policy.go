package value

import (
	"math"
	"time"
)

// MiB is what values are counted by.
const MiB = 1 << 20

// Candidate is a unit, with what it would gain by moving to a device or staying there.
type Candidate struct {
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
func (c Candidate) density(seconds float64) float64 { return seconds * MiB / float64(max(1, c.Bytes)) }

// Repays reports whether the unit's past use would have repaid the move and its return.
func (c Candidate) Repays() bool { return c.Gain > payback*c.Cost }

// Policy decides which units deserve a device. A victim is the unit that would be
// evicted. It is nil if there is room, or if only unused data has to go.
type Policy interface {
	// Worth orders the units of a device. The least is the first to go.
	Worth(c Candidate) float64
	// Threshold returns the worth that a unit must exceed to move to a device.
	Threshold(c Candidate, victim *Candidate) float64
	// Admits reports whether a unit moves to a device.
	Admits(c Candidate, victim *Candidate) bool
	// Demotes reports whether a unit leaves the fast tier though no other needs its room.
	Demotes(c Candidate) bool
}

// Pass describes the tiering pass that a policy is made for.
type Pass struct {
	// Eager says that a user has asked for it, so there are no waiting times.
	Eager bool
	// FastWrite and SlowWrite are what a write costs on each tier, in reads.
	FastWrite, SlowWrite float64
}

// Spec describes a kind of policy.
type Spec struct {
	// New returns the policy for one pass. It is nil if nothing is to move.
	New func(*Model, Pass) Policy
	// ByFile says that a file is rated as a whole, and goes where its type ranks
	// best. Otherwise its units are, and its type chooses only within a class.
	ByFile bool
}

const (
	// payback is how many times its cost a move to a faster class must gain: what
	// goes up has to come down again. So one pass over data never repays a move,
	// and nor does one in each half-life.
	payback = 2
	// Dwell is how long a unit waits before it is promoted again, after the demotion of
	// a clone has taken it along. The wait doubles each time. Under "rank", a file waits
	// this long after any move.
	Dwell = 10 * time.Minute
)

// ByGain is the policy "value": a unit is worth the time that it saves for each
// MiB, and moves if its aged use or its burst is expected to repay that.
func ByGain(m *Model, o Pass) Policy { return byGain{m, o} }

type byGain struct {
	model *Model
	Pass
}

func (byGain) Worth(c Candidate) float64 { return c.density(c.Gain * c.Confidence) }

func (byGain) cost(c Candidate) float64 {
	if c.Sideways {
		return c.Cost
	}
	return payback * c.Cost
}

// Threshold adds a margin for chance to a victim's worth. A count of seeks varies by about
// its square root, and two units of similar worth must not keep evicting each other.
func (j byGain) Threshold(c Candidate, victim *Candidate) float64 {
	const deviations, margin = 1.5, 1.25
	threshold := c.density(j.cost(c))
	if victim != nil {
		rival := j.Worth(*victim)
		chance := deviations * math.Sqrt(max(0, c.density(c.Seek)*j.Worth(c)+victim.density(victim.Seek)*rival))
		threshold += max(margin*rival, rival+chance)
	}
	return threshold
}

func (j byGain) Admits(c Candidate, victim *Candidate) bool {
	if c.Bounces > 0 && !j.Eager && c.Stay < Dwell<<min(c.Bounces-1, 10) {
		return false
	}
	if c.Reused && j.Worth(c) > j.Threshold(c, victim) {
		return true
	}
	if c.Seek <= 0 || c.Sideways || j.Eager || victim != nil && victim.Busy {
		return false
	}
	// The victim loses its gain for as long as the burst has its room. That is the rent.
	var rent float64
	if victim != nil {
		rent = rateOf(j.Worth(*victim) * float64(c.Bytes) / MiB)
	}
	return j.model.promises(c.Unit, j.cost(c)/c.Seek, rent/c.Seek)
}

func (byGain) Demotes(Candidate) bool { return false }

// ByRank is the policy "rank": data goes where its type ranks best. A user's pass
// does not ask what that costs, and others wait after each move.
func ByRank(_ *Model, o Pass) Policy { return byRank{o} }

type byRank struct{ Pass }

func (byRank) Worth(c Candidate) float64 { return c.density(c.Gain) }

func (j byRank) Threshold(c Candidate, victim *Candidate) float64 {
	const eagerMargin, patientMargin = 1.25, 2
	threshold, margin := c.density(payback*c.Cost), float64(patientMargin)
	if j.Eager {
		threshold, margin = 0, eagerMargin
	}
	if victim != nil {
		threshold = max(threshold, margin*j.Worth(*victim))
	}
	return threshold
}

func (j byRank) Admits(c Candidate, victim *Candidate) bool {
	if !j.Eager && (c.Stay < Dwell || victim != nil && victim.Stay < Dwell) {
		return false
	}
	return j.Eager && victim == nil || j.Worth(c) > j.Threshold(c, victim)
}

func (byRank) Demotes(Candidate) bool { return false }

// Policies has each policy by name, for the engine and for replays. Under "off", nothing moves.
func Policies() map[string]Spec {
	return map[string]Spec{
		"value": {New: ByGain},
		"ilm":   {New: ByLifecycle},
		"rank":  {New: ByRank, ByFile: true},
		"off":   {},
	}
}
