package value

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"

	"loris/file"
)

func config(limit int) Config {
	return Config{Unit: MiB, Fast: 1 << 40, Limit: limit, HalfLife: 24 * time.Hour, Period: time.Hour}
}

func keyOf(n int) Key { return Key{File: file.ID{Volume: 1, Number: file.Number(n)}} }

func epoch() time.Time { return time.Unix(1e9, 0) }

// period is a row of a unit in the valuation paper's example.
type period struct {
	reads, writes int64
	covered       float64
	cells         int
}

func TestTheValuationFormula(t *testing.T) {
	units := [][3]period{
		{{1, 0, 0.5, 2}, {1, 1, 0.25, 2}, {0, 2, 0.5, 4}},
		{{2, 0, 0.25, 2}, {0, 1, 0.5, 2}, {1, 1, 0.25, 1}},
		{{3, 0, 0.25, 1}, {}, {2, 2, 0.5, 4}},
	}
	m := NewModel(config(100))
	for i := range 3 {
		m.Advance(epoch().Add(time.Duration(i) * time.Hour))
		for n, periods := range units {
			p := periods[i]
			traffic := func(requests int64) file.Traffic {
				return file.Traffic{Requests: requests, Bytes: int64(float64(requests) * p.covered * MiB)}
			}
			m.Note(file.Use{File: keyOf(n).File, Size: MiB, Read: traffic(p.reads), Write: traffic(p.writes), Touched: 1<<p.cells - 1}, true)
		}
	}
	policy := ByLifecycle(m, Pass{FastWrite: 2, SlowWrite: 2})
	for n, want := range []float64{17.0 / 24, 17.0 / 18, 1.0 / 2} {
		// The example's window has three periods, and ours an idle fourth.
		if got := policy.Worth(Candidate{Unit: m.Get(keyOf(n)), Weight: 1}) * Periods / 3; math.Abs(got-want) > 1e-9 {
			t.Errorf("unit %c has the value %v, want %v", 'A'+n, got, want)
		}
	}
}

// In Table I of the tiering paper, the SSD multiplies a block's popularity by its
// factor, and has room for one. The block with the highest product is the wrong one.
func TestPlacingByGainFindsTheOptimum(t *testing.T) {
	popularity, factor := []float64{100, 50, 80}, []float64{1, 2, 1.5}
	policy := ByGain(NewModel(config(100)), Pass{Eager: true})
	var candidates []Candidate
	total := 0.0
	for n := range popularity {
		u := Unit{Key: keyOf(n), Bytes: MiB, Reused: true, Confidence: 1}
		candidates, total = append(candidates, Candidate{Unit: u, Gain: popularity[n] * (factor[n] - 1)}), total+popularity[n]
	}
	best := slices.MaxFunc(candidates, func(a, b Candidate) int { return cmp.Compare(policy.Worth(a), policy.Worth(b)) })
	if best.Key != keyOf(1) || total+best.Gain != 280 || total+candidates[2].Gain != 270 {
		t.Errorf("got %+v", best)
	}
	// Nothing displaces it, not even its equal, so placing comes to an end.
	for _, c := range candidates {
		if policy.Admits(c, &best) {
			t.Errorf("%+v displaces the best", c)
		}
	}
	// A victim without any value divides nothing by zero.
	if !policy.Admits(best, &candidates[0]) || policy.Admits(candidates[0], &candidates[0]) || policy.Admits(candidates[0], nil) {
		t.Error("a value of zero is misjudged")
	}
}

func TestTheLifecycleThresholds(t *testing.T) {
	// Each unit has periods of its own, so none correlate, and V goes by its reads.
	policyOf := func(fast, slow [2]int64) (Policy, []Candidate) {
		c := config(100)
		c.Fast = 2 * MiB
		m := NewModel(c)
		for n, reads := range slices.Concat(fast[:], slow[:]) {
			m.Advance(epoch().Add(time.Duration(n) * time.Hour))
			m.Note(file.Use{File: keyOf(n).File, Size: MiB, Read: file.Traffic{Requests: reads, Bytes: reads * MiB}, Touched: 1}, n < 2)
		}
		var candidates []Candidate
		for u := range m.From(Key{}) {
			candidates = append(candidates, Candidate{Unit: u, Gain: 1, Weight: 1})
		}
		return ByLifecycle(m, Pass{FastWrite: 1, SlowWrite: 1}), candidates
	}
	for _, test := range []struct {
		fast, slow   [2]int64
		sheds, rises bool
	}{
		{[2]int64{79, 121}, [2]int64{121, 100}, true, true},
		{[2]int64{81, 119}, [2]int64{119, 100}, false, false},
		{[2]int64{100, 100}, [2]int64{100, 10}, false, true},
		{[2]int64{100, 100}, [2]int64{99, 10}, false, false},
	} {
		if j, candidates := policyOf(test.fast, test.slow); j.Demotes(candidates[0]) != test.sheds || j.Admits(candidates[2], nil) != test.rises {
			t.Errorf("%+v does not hold", test)
		}
	}
}
