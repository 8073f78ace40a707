package pool

import (
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
	"loris/plugins"
)

// BenchmarkLatencyDuringMoves reads at random from emulated devices, while tiering
// is off and then while it has another file to promote.
func BenchmarkLatencyDuringMoves(b *testing.B) {
	const size, backlog, spell = 96 * mib, 448 * mib, 9
	for name, inHundred := range map[string]int{"ssd": 0, "mixed": 10, "hdd": 100} {
		b.Run(name, func(b *testing.B) {
			specs := []simpool.Spec{{MiB: 1024, Layout: "extent", Class: physical.SSD}, {MiB: 1024, Layout: "extent", Class: physical.HDD}}
			m := newModel(simpool.New(b, simpool.Config{Emulate: true, Background: true, Bare: true}, "none", specs...), 0)
			fast, slow, hot := m.stream(size, ""), m.stream(size, "", "tier", "hdd"), m.stream(backlog, "")
			m.Must(m.Pool.Move(b.Context(), []logical.Move{{File: hot, To: []logical.DeviceName{"d1"}}}, nil))
			p99 := func(seconds int, eachSecond func()) float64 {
				var times []time.Duration
				block := file.Split(make([]byte, file.BlockSize))
				for range seconds {
					eachSecond()
					for end := time.Now().Add(time.Second); time.Now().Before(end); {
						id, began := fast, time.Now()
						if m.rand.IntN(100) < inHundred {
							id = slow
						}
						m.Must(m.Pool.Read(id, file.Block(m.rand.IntN(size)), block, file.Requested))
						times = append(times, time.Since(began))
					}
				}
				slices.Sort(times)
				return times[len(times)*99/100].Seconds() * 1000
			}
			without := p99(spell, func() {})
			engine, err := plugins.Open(m.Pool, plugins.Options{})
			m.Must(err)
			var uses []file.Use
			for at := file.Block(0); at < backlog; at += mib {
				uses = append(uses, file.Use{File: hot, Start: at, Size: file.Block(backlog).Bytes(), Read: file.Traffic{Requests: 50, Seeks: 50}})
			}
			heat := func() { engine.ObserveUses(uses) }
			p99(3, heat) // until the first swap has begun
			var during float64
			for b.Loop() {
				during = p99(spell, heat)
			}
			m.Must(engine.Close())
			moved := file.Block(0)
			m.Must(m.Pool.Ranges(hot, file.Whole(), func(r logical.Range) bool {
				moved += r.Held["d0"]
				return true
			}))
			if moved == 0 || moved == backlog {
				b.Fatalf("%d blocks were moved, so the mover was not at work all along", moved)
			}
			b.ReportMetric(without, "p99-ms-without")
			b.ReportMetric(during/without, "p99-ratio")
			b.ReportMetric(float64(moved/mib), "moved-MiB")
		})
	}
}
