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

// Blocks is the number of blocks in a unit, and partBlocks that in each of its parts.
const (
	Blocks     = 256
	partBlocks = 16
)

// Parts is a set of the sixteenths of a unit.
type Parts uint16

// All is a whole unit.
const All Parts = math.MaxUint16

// PartsOf returns the parts that hold the blocks from first up to end.
func PartsOf(first, end int) Parts {
	return Parts(1<<((end+partBlocks-1)/partBlocks) - 1<<(first/partBlocks))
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
	halfLife = 2 * time.Hour
	// earned is the count of visits that earns a copy: two, unless they lie hours apart.
	earned = 1.5
	// streamBlocks is the length from which a read of a large file is taken for part of a stream.
	streamBlocks = 32
	// margin is how much hotter a unit must be than the one that it displaces.
	margin = 2
	// agingRounds is how many times the fast devices' worth of misses halve every count.
	agingRounds = 4

	ways     = 8
	minUnits = 1 << 12
	maxUnits = 1 << 20
)

// Sample is how many cached copies are compared in order to find one to drop.
const Sample = 16

type entry struct {
	tag    uint32
	visits float32 // as of at
	at     float32 // in half-lives
	seen   Parts
	end    uint16 // of the last read
}

// Map knows how hot the units are. It is safe for concurrent use.
type Map struct {
	mu       sync.Mutex
	sets     [][ways]entry
	capacity int64
	misses   int64
}

// New returns a map for fast devices that hold so many units.
func New(capacity int64) *Map {
	return &Map{sets: make([][ways]entry, min(max(4*capacity, minUnits), maxUnits)/ways), capacity: max(capacity, 64)}
}

// age returns the time in half-lives. It also runs with the misses, so that the map forgets
// quickly when the hot set has moved.
func (m *Map) age(now time.Duration) float32 {
	return float32(float64(now)/float64(halfLife) + float64(m.misses)/float64(agingRounds*m.capacity))
}

func (e *entry) heat(age float32) float32 {
	return e.visits * float32(math.Exp2(float64(min(0, e.at-age))))
}

// find returns a unit's entry, or else the coldest of its set and false.
func (m *Map) find(u Unit, age float32) (e *entry, found bool) {
	set, tag := &m.sets[uint64(u)%uint64(len(m.sets))], tagOf(u)
	for i := range set {
		if set[i].tag == tag {
			return &set[i], true
		}
	}
	e = &set[0]
	for i := range set {
		if set[i].heat(age) < e.heat(age) {
			e = &set[i]
		}
	}
	return e, false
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
	e, found := m.find(a.Unit, age)
	if !found {
		*e = entry{tag: tagOf(a.Unit)}
	}
	goesOn := found && (int(e.end) == a.First || a.Small && e.seen&parts == 0)
	e.end = uint16(a.End)
	if goesOn {
		return 0
	}
	if e.heat(age) < earned-1 {
		e.seen = 0
	}
	e.visits, e.at, e.seen = e.heat(age)+1, age, e.seen|parts
	if !a.Missed {
		return 0
	}
	m.misses++
	switch {
	case e.visits < earned:
		return 0
	case a.Small || bits.OnesCount16(uint16(e.seen)) > bits.OnesCount16(uint16(parts)):
		return All
	}
	return parts // the same few pages again, as of a database
}

// Heat returns a unit's aged count of visits.
func (m *Map) Heat(u Unit, now time.Duration) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	age := m.age(now)
	e, found := m.find(u, age)
	if !found {
		return 0
	}
	return float64(e.heat(age))
}

// Displaces reports whether a unit deserves the room of a copy, given the heat of both.
func Displaces(candidate, victim float64) bool { return candidate >= margin*victim }
