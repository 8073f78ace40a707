// Package heat decides which reads earn a cached copy on a fast device, and which copies
// give way. The pool and the replay of traces share it.
//
// It does no I/O and has no clock. Its memory is fixed: it remembers a few units for each
// that the fast devices can hold, and forgets the coldest beyond that.
//
// # Locking
//
// A [Map] has one lock, under which nothing else is taken.
package heat

import (
	"math"
	"math/bits"
	"sync"
	"time"
)

// Unit names an aligned mebibyte of data, by a hash.
type Unit uint64

// UnitOf names a mebibyte by its file's number and its own.
func UnitOf(file, index uint64) Unit {
	h := (file*0x9e3779b97f4a7c15 ^ index) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>31) * 0x94d049bb133111eb
	return Unit(h ^ h>>29)
}

// Blocks is the number of blocks in a unit, and PartBlocks that in each of its parts.
const (
	Blocks     = 256
	PartBlocks = 16
)

// Parts is a set of the sixteenths of a unit.
type Parts uint16

// All is a whole unit.
const All Parts = math.MaxUint16

// PartsOf returns the parts that hold the blocks from first up to end.
func PartsOf(first, end int) Parts {
	return Parts(1<<((end+PartBlocks-1)/PartBlocks) - 1<<(first/PartBlocks))
}

// Access is a program's read of some blocks of a unit.
type Access struct {
	Unit       Unit
	First, End int
	// Small says that the unit is all of its file.
	Small bool
	// Missed says that a slow device served it.
	Missed bool
	Now    time.Duration // since any fixed moment
}

const (
	// halfLife is how fast a unit's visits stop counting.
	halfLife = 6 * time.Hour
	// agingRounds is how many times the fast devices' worth of misses halve every count too.
	agingRounds = 2
	// earned is the count of visits that earns a copy: two, unless they lie a half-life apart.
	earned = 1.5
	// hottest bounds a count, so that a unit that has gone out of use soon gives way.
	hottest = 6
	// streamBlocks is the length from which a read of a large file is taken for part of a stream.
	streamBlocks = 32

	ways     = 8
	minUnits = 1 << 12
	maxUnits = 1 << 20
)

// A swap needs a unit whose lead over its victim passes a bar. Where all units are about
// equally hot, chance alone would often pass a low bar, and each swap would be a wasted copy.
// A high one would be slow to follow a hot set. So the bar follows what swaps gain and cost.
const (
	// barStep is how much the bar rises for each miss that swaps have cost.
	barStep = 0.02
	// price is the misses that a swap must save. Its copy takes as long as two.
	price = 3
	// trialVisits is how many visits to each of its two units judge a swap, unless they lie
	// over trialLapse half-lives apart.
	trialVisits, trialLapse = 8, 2
)

// Sample is how many cached copies are compared in order to find one to drop.
const Sample = 16

type entry struct {
	at     float64 // of the last visit, in half-lives
	visits float32 // as of at
	tag    uint32
	seen   Parts
	end    uint16 // of the last read
	// trial is how many more visits speak for the swap that brought the unit in, or if
	// negative, against the one that put it out.
	trial int8
}

// Map knows how hot the units are. It is safe for concurrent use.
type Map struct {
	mu       sync.Mutex
	sets     [][ways]entry
	capacity int64
	misses   int64
	// bar is the lead in visits that a swap needs.
	bar float64
}

// New returns a map for fast devices that hold so many units.
func New(capacity int64) *Map {
	return &Map{sets: make([][ways]entry, min(max(4*capacity, minUnits), maxUnits)/ways), capacity: max(capacity, 64)}
}

// age returns the time in half-lives. It also runs with the misses, so that the map forgets
// quickly when the hot set has moved.
func (m *Map) age(now time.Duration) float64 {
	return float64(now)/float64(halfLife) + float64(m.misses)/(agingRounds*float64(m.capacity))
}

func (e *entry) heat(age float64) float64 { return float64(e.visits) * math.Exp2(min(0, e.at-age)) }

// find returns a unit's entry, or nil.
func (m *Map) find(u Unit) *entry {
	set := &m.sets[uint64(u)%uint64(len(m.sets))]
	for i := range set {
		if set[i].tag == tagOf(u) {
			return &set[i]
		}
	}
	return nil
}

// enter returns a unit's entry. A new one takes the place of the coldest of its set.
func (m *Map) enter(u Unit, age float64) *entry {
	if e := m.find(u); e != nil {
		return e
	}
	set := &m.sets[uint64(u)%uint64(len(m.sets))]
	e, least := &set[0], set[0].heat(age)
	for i := 1; i < ways && least > 0; i++ {
		if h := set[i].heat(age); h < least {
			e, least = &set[i], h
		}
	}
	*e = entry{tag: tagOf(u), at: age}
	return e
}

func tagOf(u Unit) uint32 { return uint32(u>>32) | 1 }

// Read counts a read, and returns the parts of its unit that have earned a copy, if it was a miss.
// One run through a unit is one visit, so a scan earns nothing.
func (m *Map) Read(a Access) Parts {
	if !a.Small && a.End-a.First >= streamBlocks {
		return 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	age, parts := m.age(a.Now), PartsOf(a.First, a.End)
	e := m.enter(a.Unit, age)
	goesOn := e.continuedBy(a)
	e.end = uint16(a.End)
	if goesOn {
		return 0
	}
	m.judge(e, age, a.Missed)
	before := e.heat(age)
	if before < earned-1 {
		e.seen = 0
	}
	e.visits, e.at, e.seen = float32(min(before+1, hottest)), age, e.seen|parts
	if !a.Missed {
		return 0
	}
	m.misses++
	switch {
	case before+1 < earned:
		return 0
	case a.Small || e.seen.count() > parts.count():
		return All
	}
	return e.seen // the same few pages again, as of a database
}

func (p Parts) count() int { return bits.OnesCount16(uint16(p)) }

// continuedBy reports whether a read belongs to the unit's last visit. Reads that are not
// aligned share a block, and those of a small file may overtake each other.
func (e *entry) continuedBy(a Access) bool {
	end := int(e.end)
	return e.visits > 0 && (a.First == end || a.First == end-1 && a.End > end || a.Small && e.seen&PartsOf(a.First, a.End) == 0)
}

// judge lets a visit speak for or against the last swap that its unit took part in.
func (m *Map) judge(e *entry, age float64, missed bool) {
	switch {
	case age-e.at > trialLapse:
		e.trial = 0
	case e.trial > 0 && !missed:
		e.trial--
		m.raiseBar(-1)
	case e.trial < 0 && missed:
		e.trial++
		m.raiseBar(1)
	}
}

func (m *Map) raiseBar(misses float64) { m.bar = min(max(m.bar+misses*barStep, 0), hottest-1) }

// Heat returns a unit's aged count of visits.
func (m *Map) Heat(u Unit, now time.Duration) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.heat(u, m.age(now))
}

func (m *Map) heat(u Unit, age float64) float64 {
	e := m.find(u)
	if e == nil {
		return 0
	}
	return e.heat(age)
}

// Displace reports whether a unit, whose heat counts so many times, deserves the room of
// another's copy. If so, the map takes the swap for made, and watches whether it pays.
func (m *Map) Displace(candidate Unit, weight float64, victim Unit, now time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	age, in := m.age(now), m.find(candidate)
	if in == nil || weight*in.heat(age) <= m.heat(victim, age)+m.bar {
		return false
	}
	if in.trial <= 0 {
		in.trial = trialVisits
		m.raiseBar(price)
	}
	out := m.enter(victim, age)
	out.visits, out.at, out.trial = float32(out.heat(age)), age, -trialVisits
	return true
}
