package pool

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simpool"
)

// fsyncP99 overwrites the start of a file and syncs it, every 10 ms for some seconds.
func (m *model) fsyncP99(id file.ID, blocks file.Block) time.Duration {
	var times []time.Duration
	for end := time.Now().Add(12 * time.Second); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		start := time.Now()
		for at := file.Block(0); at < blocks; at += mib {
			m.Must(m.write(id, at, min(mib, blocks)))
		}
		m.Must(m.Store().Sync(id))
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	return times[len(times)*99/100]
}

// BenchmarkFsyncBesideDisks measures fsync on two emulated SSDs, alone and beside work
// that keeps three emulated disks busy.
func BenchmarkFsyncBesideDisks(b *testing.B) {
	const size = 200 * mib
	r := simpool.New(b, simpool.Config{Emulate: true, Background: true, CacheSize: 256 << 20}, "mirror", twoSSDs(simpool.Mixed(1024, 1024, 2048, 2048, 2048))...)
	client := newModel(r, 0)
	db := client.stream(8*mib, "")
	beside := func(writers int, raid string, write func(m *model, id file.ID, n file.Block) error) (stop func()) {
		var done atomic.Bool
		var wg sync.WaitGroup
		for i := range writers {
			m := newModel(r, uint64(1+i))
			id := m.stream(size, raid, "tier", "hdd")
			m.Must(m.checkpoint())
			wg.Go(func() {
				for n := file.Block(0); !done.Load(); n++ {
					if err := write(m, id, n); err != nil {
						b.Error(err)
						return
					}
				}
			})
		}
		return func() {
			done.Store(true)
			wg.Wait()
			r.Must(r.Pool.Checkpoint())
		}
	}
	loads := map[string]func() (stop func()){
		"streams": func() func() {
			return beside(4, "mirror", func(m *model, id file.ID, n file.Block) error { return m.write(id, n*16%size, 16) })
		},
		"parity": func() func() {
			return beside(1, "parity:2+1", func(m *model, id file.ID, _ file.Block) error { return m.write(id, file.Block(m.rand.IntN(size)), 1) })
		},
	}
	for b.Loop() {
		small, large := client.fsyncP99(db, 1), client.fsyncP99(db, 8*mib)
		b.ReportMetric(small.Seconds()*1e3, "4K-alone-ms")
		b.ReportMetric(large.Seconds()*1e3, "8M-alone-ms")
		for name, start := range loads {
			stop := start()
			b.ReportMetric(float64(client.fsyncP99(db, 1))/float64(small), "4K-"+name+"/alone")
			b.ReportMetric(float64(client.fsyncP99(db, 8*mib))/float64(large), "8M-"+name+"/alone")
			stop()
		}
	}
}
