package value

import (
	"cmp"
	"math"
	"math/bits"
	"time"

	"loris/file"
	"loris/plugins/internal/usage"
)

// Periods is the length of a unit's window.
const Periods = 4

// Always is the stay of a unit that has never been moved.
const Always = time.Duration(math.MaxInt64)

// Key names a unit by its first block.
type Key struct {
	File  file.ID
	Start file.Block
}

// Compare orders keys by file, then by place.
func (k Key) Compare(other Key) int {
	return cmp.Or(k.File.Compare(other.File), cmp.Compare(k.Start, other.Start))
}

// Period is a unit's traffic in one period of its window.
type Period struct {
	Reads, Writes uint16
	Touched       uint16  // a bit for each sixteenth of the unit
	Covered       float32 // the requests' bytes, in units
}

func (p *Period) add(u file.Use, touched uint16, size int64) {
	reads, writes := min(u.Read.Requests, int64(math.MaxUint16-p.Reads)), min(u.Write.Requests, int64(math.MaxUint16-p.Writes))
	// Requests beyond what can be counted must not swell the mean size of the others.
	counted := float32(reads+writes) / float32(max(1, u.Read.Requests+u.Write.Requests))
	p.Reads, p.Writes, p.Touched = p.Reads+uint16(reads), p.Writes+uint16(writes), p.Touched|touched
	p.Covered += counted * float32(u.Read.Bytes+u.Write.Bytes) / float32(size)
}

func (p Period) requests() float64 { return float64(p.Reads) + float64(p.Writes) }

// Spread returns how many sixteenths of the unit were touched.
func (p Period) Spread() int { return bits.OnesCount16(p.Touched) }

// Window holds a unit's last periods, the newest first.
type Window [Periods]Period

// Unit is what is known of a unit at some moment.
type Unit struct {
	Key
	Bytes  int64         // its length, which a small file or a file's end cuts short
	Use    usage.Traffic // as aged
	Window Window
	Fast   bool // it was last seen on the fastest class of device
	// Stay is the time since it was last moved, or [Always].
	Stay time.Duration
	// Burst counts the uses that had a seek in its current burst, if it is in one.
	Burst int
	// Reused says that it has had more use than one pass over it makes.
	Reused bool
	// Busy says that it is in a burst, and its next use is not overdue.
	Busy bool
	// Confidence is the share of its use that still counts. A unit that was read every
	// minute, and then not for an hour, has less than 1 and so loses its value early.
	Confidence float64
	// Bounces counts how often the demotion of a clone has taken it off the fast tier.
	Bounces int
}

// Faded is the share of one use below which it no longer counts.
const Faded = 1.0 / (1 << FadeLives)

// FadeLives is the number of half-lives in which one use fades.
const FadeLives = 7

// passes returns the unit's aged use as a number of visits to it.
func passes(use usage.Traffic, bytes int64) float64 {
	return max(use.Seeks(), use.Bytes()/float64(max(1, bytes)))
}

// InUse reports whether the unit's use says anything about its future.
func (u Unit) InUse() bool { return u.Burst > 0 || u.Reused && passes(u.Use, u.Bytes) >= Faded }

// entry is a unit as of its last use.
type entry struct {
	Key
	use     usage.Traffic
	at      stamp
	moved   int64 // in Unix seconds, or 0
	window  Window
	gap     float32 // the usual turnovers between the uses of its burst
	period  uint32
	bytes   uint32
	burst   uint8
	bounces uint8
	fast    bool
	reused  bool
}

// stamp is a moment on a model's clocks.
type stamp struct {
	age       float64 // in half-lives
	turnovers float64
	wall      float64 // in seconds
}

// bringTo ages an entry.
func (e *entry) bringTo(at stamp, period uint32) {
	e.use = e.use.Times(math.Exp2(e.at.age - at.age))
	if at.turnovers-e.at.turnovers > burstTurnovers || at.wall-e.at.wall > burstGap.Seconds() {
		e.burst = 0
	}
	if passed := min(period-e.period, Periods); passed > 0 {
		copy(e.window[passed:], e.window[:])
		clear(e.window[:passed])
	}
	e.at, e.period = at, period
}

// streamed reports whether all of its use is one run through most of it. The seek
// that began that is no sign of more to come, whatever other bursts have done.
func (e *entry) streamed() bool { return !e.reused && 2*e.use.Bytes() > float64(e.bytes) }

// merit orders entries by how much they are worth keeping. It is a logarithm.
func (e *entry) merit() float64 {
	const fastBonus = 2
	merit := e.at.age + math.Log2(e.use.Seeks()+(e.use.Bytes()+1)/usage.SeekBytes)
	if e.fast {
		merit += fastBonus
	}
	return merit
}
