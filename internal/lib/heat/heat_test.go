package heat

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func miss(m *Map, first, end int, now time.Duration) {
	m.Read(Access{Unit: UnitOf(1, 1), First: first, End: end, Missed: true, Now: now})
}

func TestWhatReadsEarn(t *testing.T) {
	for name, test := range map[string]struct {
		reads [][2]int
		apart time.Duration
		small bool
		want  Parts // at the last read, and nothing before it
	}{
		"one read":                     {reads: [][2]int{{3, 5}}},
		"two places":                   {reads: [][2]int{{3, 5}, {100, 102}}, want: All},
		"two places, hours apart":      {reads: [][2]int{{3, 5}, {100, 102}}, apart: 5 * time.Hour, want: All},
		"one page twice":               {reads: [][2]int{{20, 21}, {20, 21}}, want: 1 << 1},
		"a run":                        {reads: [][2]int{{0, 16}, {16, 32}, {32, 48}}},
		"a run that is not aligned":    {reads: [][2]int{{0, 17}, {16, 33}, {32, 49}}},
		"long reads":                   {reads: [][2]int{{0, 256}, {0, 256}, {64, 96}}},
		"a small file, out of order":   {reads: [][2]int{{0, 32}, {64, 96}, {32, 64}}, small: true},
		"a small file twice":           {reads: [][2]int{{0, 40}, {0, 40}}, small: true, want: All},
		"a small file in every backup": {reads: slices.Repeat([][2]int{{0, 2}}, 100), apart: 12 * time.Hour, small: true},
	} {
		m := New(100)
		for i, r := range test.reads {
			got := m.Read(Access{Unit: UnitOf(1, 0), First: r[0], End: r[1], Small: test.small, Missed: true, Now: time.Duration(i) * test.apart})
			if last := i == len(test.reads)-1; last && got != test.want || !last && got != 0 {
				t.Errorf("%s: read %d earns %016b", name, i, got)
			}
		}
	}
}

func TestAHitWarmsAUnitButEarnsNothing(t *testing.T) {
	m := New(100)
	miss(m, 0, 1, 0)
	got := m.Read(Access{Unit: UnitOf(1, 1), First: 50, End: 51})
	if heat := m.Heat(UnitOf(1, 1), halfLife); got != 0 || heat < 0.99 || heat > 1.01 {
		t.Errorf("it earns %016b, and two visits count as %v after a half-life", got, heat)
	}
}

// ssd is a cache of whole units, run as the pool runs its own.
type ssd struct {
	*Map
	rng    *rand.Rand
	size   int
	copies []Unit
	has    map[Unit]bool
	cursor int
}

func newSSD(size int) *ssd {
	return &ssd{Map: New(int64(size)), rng: rand.New(rand.NewPCG(1, 2)), size: size, has: map[Unit]bool{}}
}

// use reads pages at random from the first units of a file.
func (s *ssd) use(file uint64, units, reads int) (misses, copies int) {
	for range reads {
		u, page := UnitOf(file, s.rng.Uint64N(uint64(units))), s.rng.IntN(Blocks)
		missed := !s.has[u]
		if missed {
			misses++
		}
		earns := s.Read(Access{Unit: u, First: page, End: page + 1, Missed: missed}) != 0
		if earns && s.admit(u) {
			copies++
		}
	}
	return misses, copies
}

func (s *ssd) admit(u Unit) bool {
	if len(s.copies) < s.size {
		s.copies, s.has[u] = append(s.copies, u), true
		return true
	}
	victim := s.cursor
	for range Sample {
		if s.Heat(s.copies[s.cursor], 0) < s.Heat(s.copies[victim], 0) {
			victim = s.cursor
		}
		s.cursor = (s.cursor + 1) % s.size
	}
	swaps := s.Displace(u, 1, s.copies[victim], 0)
	if swaps {
		delete(s.has, s.copies[victim])
		s.copies[victim], s.has[u] = u, true
	}
	return swaps
}

func TestANewHotSetIsCachedWithinAFewMissesForEachUnit(t *testing.T) {
	for _, units := range []int{100, 200} {
		s := newSSD(400)
		for file := range uint64(6) {
			if misses, _ := s.use(file, units, 40*units); misses > 6*units || file == 0 && misses > 2*units+units/20 {
				t.Errorf("hot set %d of %d units takes %d misses", file, units, misses)
			}
		}
	}
}

func TestAHotSetLargerThanTheSSDDoesNotThrash(t *testing.T) {
	const size, reads = 400, 40000
	for _, units := range []int{440, 600, 1000, 4000} {
		s := newSSD(size)
		s.use(1, units, reads/4)
		misses, copies := s.use(1, units, reads)
		if best := reads * (units - size) / units; misses+2*copies > best+best/10 {
			t.Errorf("%d units take %d misses and %d copies, where staying put takes %d misses", units, misses, copies, best)
		}
		// The bar is high by now, and must come down again.
		if misses, _ := s.use(2, size/2, reads/4); misses > 15*size/2 {
			t.Errorf("after %d units, a small hot set takes %d misses", units, misses)
		}
	}
}

func TestAnImportantUnitDisplacesSooner(t *testing.T) {
	m := New(100)
	for _, page := range []int{0, 50} {
		miss(m, page, page+1, 0)
		m.Read(Access{Unit: UnitOf(2, 2), First: page, End: page + 1})
	}
	if m.Displace(UnitOf(1, 1), 1, UnitOf(2, 2), 0) || !m.Displace(UnitOf(1, 1), 4, UnitOf(2, 2), 0) {
		t.Error("the weight makes no difference")
	}
}
