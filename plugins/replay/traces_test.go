package replay

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"

	"loris/plugins/internal/trace"
)

const mib = 1 << 20

// generator writes an SPC trace.
type generator struct {
	*rand.Rand
	text bytes.Buffer
	now  float64
	gap  float64 // seconds between requests
}

// put reads, or one time in three writes.
func (g *generator) put(offset, size int64) { g.request("rrw"[g.IntN(3)], offset, size) }

func (g *generator) request(op byte, offset, size int64) {
	g.now += g.gap
	fmt.Fprintf(&g.text, "0,%d,%d,%c,%.6f\n", offset/trace.Sector, size, op, g.now)
}

// touch reads or writes one block of a unit.
func (g *generator) touch(unit int) { g.put(int64(unit)*mib+g.Int64N(256)*4096, 4096) }

func (g *generator) scan(from, to int, size int64) {
	for at := int64(from) * mib; at < int64(to)*mib; at += size {
		g.request('r', at, size)
	}
}

// skewed returns a unit below n, by Zipf's law with an exponent below 1. The
// popular ones are scattered.
func (g *generator) skewed(n int, exponent float64) int {
	return (int(float64(n)*math.Pow(g.Float64(), 1/(1-exponent)))*7919 + n/2) % n
}

// hot picks among the 150 units from first on nine times in ten, and else among 2000.
func (g *generator) hot(first, requests int) {
	for range requests {
		if g.IntN(10) > 0 {
			g.touch(first + g.IntN(150))
		} else {
			g.touch(g.IntN(2000))
		}
	}
}

// bursts interleaves visits to units. A visit's length is drawn by length.
func (g *generator) bursts(length func() int) {
	const requests = 40000
	var units, left [16]int
	for range requests {
		i := g.IntN(len(units))
		if left[i] == 0 {
			units[i], left[i] = g.IntN(3000), length()
		}
		g.touch(units[i])
		left[i]--
	}
}

func (g *generator) geometric(mean float64) int { return 1 + int(g.ExpFloat64()*(mean-0.5)) }

func repeat(n int, step func(g *generator, i int)) func(*generator) {
	return func(g *generator) {
		for i := range n {
			step(g, i)
		}
	}
}

// workload is a kind of trace, and the most that value may take on it against the
// better of lru and off.
type workload struct {
	name  string
	limit float64
	write func(*generator)
}

func workloads() []workload {
	return []workload{
		{"no reuse", 1, repeat(20000, func(g *generator, i int) { g.touch(i * 7919 % 20000) })},
		{"one scan", 1.01, func(g *generator) { g.scan(0, 2000, 64<<10) }},
		{"uniform", 1.02, repeat(40000, func(g *generator, _ int) { g.touch(g.IntN(2000)) })},
		{"uniform, large", 1.05, repeat(40000, func(g *generator, _ int) { g.touch(g.IntN(20000)) })},
		{"mild skew", 1, repeat(40000, func(g *generator, _ int) { g.touch(g.skewed(2000, 0.5)) })},
		{"strong skew", 1, repeat(40000, func(g *generator, _ int) { g.touch(g.skewed(2000, 0.95)) })},
		{"shifting", 1, repeat(5, func(g *generator, i int) { g.hot(300+i*350, 8000) })},
		{"shifting fast", 1, repeat(12, func(g *generator, i int) { g.hot(i*150, 2500) })},
		{"shifting purely", 1.9, repeat(40000, func(g *generator, i int) { g.touch(i/4000*200 + g.IntN(180)) })},
		{"drifting", 1.25, repeat(40000, func(g *generator, i int) { g.touch(i/20 + g.IntN(100)) })},
		{"periodic scans", 1, repeat(4, func(g *generator, _ int) { g.hot(900, 5000); g.scan(0, 2000, 256<<10) })},
		{"scattered scans", 1, repeat(4, func(g *generator, _ int) {
			g.hot(900, 5000)
			for unit := range 2000 {
				g.touch(unit)
			}
		})},
		{"loop", 1, repeat(40000, func(g *generator, i int) { g.touch(i % 2000) })},
		{"short bursts", 1.05, func(g *generator) { g.bursts(func() int { return g.geometric(3) }) }},
		{"fair bursts", 1.1, func(g *generator) { g.bursts(func() int { return g.geometric(6) }) }},
		{"long bursts", 1.1, func(g *generator) { g.bursts(func() int { return g.geometric(20) }) }},
		{"bursts of five", 1.05, func(g *generator) { g.bursts(func() int { return 5 }) }},
		{"mixed bursts", 1, func(g *generator) { g.bursts(func() int { return 1 + g.IntN(5)/4*40 }) }},
	}
}

func (w workload) trace(seed uint64, gap float64) []byte {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), gap: gap}
	w.write(g)
	return g.text.Bytes()
}
