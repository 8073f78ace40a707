package value

import "math"

// The thresholds, as shares of a tier's mean value. Under load they lie further out.
const (
	downBelow, upAbove             = 0.8, 1.2
	loadedDownBelow, loadedUpAbove = 0.6, 1.5
)

// ByLifecycle is the policy "ilm". With R and W a period's reads and writes, P the
// mean share of the unit that a request covers, and D one over its spread,
//
//	V = (1 + Σ RL) / N · Σ (λr·R + λw·W) · P · D
//
// where RL is the cosine of the unit's requests and those of another unit that is
// busy in the same periods. A unit well below the fast tier's mean moves down. One
// well above the slow tier's moves up, if it would reach the fast tier's mean.
func ByLifecycle(m *Model, o Pass) Policy {
	j := &byLifecycle{Pass: o, down: downBelow, up: upAbove}
	m.mu.Lock()
	if m.loaded && !o.Eager {
		j.down, j.up = loadedDownBelow, loadedUpAbove
	}
	m.mu.Unlock()
	for u := range m.From(Key{}) {
		j.groups.add(u.Window)
	}
	var held int64
	for u := range m.From(Key{}) {
		if u.Fast {
			j.fast.add(j.groups.value(u.Window, o.FastWrite))
			held += u.Bytes
		} else {
			j.slow.add(j.groups.value(u.Window, o.SlowWrite))
		}
	}
	j.crowded = held > m.Config().Fast/2
	return j
}

type byLifecycle struct {
	Pass
	groups     groups
	fast, slow mean
	down, up   float64
	crowded    bool // units in use take most of the fast tier
}

func (j *byLifecycle) Worth(c Candidate) float64 {
	return c.Weight * j.groups.value(c.Window, j.FastWrite)
}

func (j *byLifecycle) Threshold(c Candidate, _ *Candidate) float64 {
	onSlow := j.groups.value(c.Window, j.SlowWrite)
	threshold := j.up * j.slow.without(onSlow)
	if onSlow > 0 {
		threshold *= j.groups.value(c.Window, j.FastWrite) / onSlow // to compare with its worth
	}
	return max(threshold, j.fast.of())
}

func (j *byLifecycle) Admits(c Candidate, victim *Candidate) bool {
	worth := j.Worth(c)
	return !c.Sideways && c.Gain > 0 && worth > 0 && worth >= j.Threshold(c, victim) &&
		(victim == nil || j.Worth(*victim) < j.down*j.fast.of())
}

// Demotes demotes nothing from a tier with plenty of room. Each unit that leaves raises
// the mean, so the tier would otherwise empty itself.
func (j *byLifecycle) Demotes(c Candidate) bool { return j.crowded && j.Worth(c) < j.down*j.fast.of() }

type mean struct{ sum, count float64 }

func (m *mean) add(v float64) { m.sum, m.count = m.sum+v, m.count+1 }

func (m mean) of() float64 { return m.sum / max(1, m.count) }

func (m mean) without(v float64) float64 { return mean{max(0, m.sum-v), m.count - 1}.of() }

// groups holds, for each pattern of busy periods, the sum of the directions of the
// units that have it. So correlation needs no comparison of pairs.
type groups [1 << Periods][Periods]float64

// direction returns a window's pattern, and its requests as a vector of length 1.
func direction(w Window) (pattern int, vector [Periods]float64) {
	var squares float64
	for i, p := range w {
		vector[i] = p.requests()
		if vector[i] > 0 {
			pattern, squares = pattern|1<<i, squares+vector[i]*vector[i]
		}
	}
	length := max(1, math.Sqrt(squares))
	for i := range vector {
		vector[i] /= length
	}
	return pattern, vector
}

func (g *groups) add(w Window) {
	pattern, vector := direction(w)
	for i, v := range vector {
		g[pattern][i] += v
	}
}

// value returns V, with λr = 1. The unit's cosine with itself is the formula's 1.
func (g *groups) value(w Window, write float64) float64 {
	return g.related(w) * activity(w, write) / Periods
}

func (g *groups) related(w Window) (sum float64) {
	pattern, vector := direction(w)
	for i, v := range vector {
		sum += g[pattern][i] * v
	}
	return max(1, sum)
}

func activity(w Window, write float64) (sum float64) {
	for _, p := range w {
		if p.requests() > 0 {
			covered := float64(p.Covered) / p.requests()
			sum += (float64(p.Reads) + write*float64(p.Writes)) * covered / float64(max(1, p.Spread()))
		}
	}
	return sum
}
