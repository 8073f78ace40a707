package tests

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"
)

func timed(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// populate makes small files, a thousand to a folder.
func (p *pool) populate(folder string, files, size int) {
	data := make([]byte, size)
	for i := range files {
		dir := p.path(fmt.Sprint(folder, "/", i/1000))
		if i%1000 == 0 {
			must(p.t, os.MkdirAll(dir, 0o755))
		}
		must(p.t, os.WriteFile(fmt.Sprint(dir, "/", i), data, 0o644))
	}
}

// BenchmarkVolumeWithManySnapshots does the same work on two pools in turn. Both
// have seen a thousand small changes, and one has a snapshot after each.
func BenchmarkVolumeWithManySnapshots(b *testing.B) {
	const size = 64 * mib
	pools := [2]*pool{newPool(b, "a,class=ssd,size=4G").mount(), newPool(b, "a,class=ssd,size=4G").mount()}
	scatter := func(p *pool, first, count int) {
		must(b, withFile(p.path("large"), os.O_WRONLY, func(f *os.File) error {
			for i := first; i < first+count; i++ {
				if _, err := f.WriteAt(make([]byte, 4096), int64(i*7919%(size/4096))*4096); err != nil {
					return err
				}
			}
			return f.Sync()
		}))
	}
	for i, p := range pools {
		p.write("large", size)
		p.populate("old", 1000, 4096)
		for n := range 1000 {
			if scatter(p, n, 1); i == 1 {
				p.line(fmt.Sprint("snapshot create tank@", n))
			}
		}
		p.remount()
	}
	for _, work := range []struct {
		name string
		run  func(p *pool, round int)
	}{
		{"read", func(p *pool, _ int) {
			p.shell("cat mnt/large >/dev/null; find mnt/old -type f -exec cat {} + >/dev/null")
		}},
		{"stream", func(p *pool, _ int) { p.shell("dd if=/dev/zero of=mnt/new bs=1M count=128 conv=fsync; rm mnt/new") }},
		{"overwrite", func(p *pool, round int) { scatter(p, 1000+3000*round, 3000) }},
		{"create", func(p *pool, round int) { p.populate(fmt.Sprint("new", round), 1000, 4096) }},
		{"delete", func(p *pool, round int) { must(b, os.RemoveAll(p.path(fmt.Sprint("new", round)))) }},
	} {
		var seconds [2][]float64
		for round := range 5 * b.N {
			for i, p := range pools {
				seconds[i] = append(seconds[i], timed(func() {
					work.run(p, round)
					p.umount()
				}))
				p.mount()
			}
		}
		b.Logf("%s: seconds without snapshots %.3f, and with %.3f", work.name, seconds[0], seconds[1])
		b.ReportMetric(100*median(seconds[0])/median(seconds[1]), "%-"+work.name)
	}
}
