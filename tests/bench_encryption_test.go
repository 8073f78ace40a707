package tests

import (
	"fmt"
	"testing"
)

// BenchmarkEncryption does the same work in turn on a plain mirror and on an encrypted one, each
// on two loop devices in memory. It reports the encrypted one's speed as a share of the other's.
func BenchmarkEncryption(b *testing.B) {
	const files, rounds = 5000, 5
	b.Setenv("TMPDIR", "/dev/shm")
	var pools [2]*pool
	for i, flags := range [][]string{nil, {"--encrypt"}} {
		p := noPool(b)
		p.keyFile("key", passphrase)
		b.Setenv("LORIS_KEY_FILE", p.image("key"))
		p.shell("dd if=/dev/zero bs=1M count=1024 of=a; cp --sparse=never a b")
		p.ok(append([]string{"create", "tank", p.attach("a", 4096) + ",class=ssd", p.attach("b", 4096) + ",class=ssd"}, flags...)...)
		b.Cleanup(p.finish) // before its devices go
		pools[i] = p.mount()
	}
	fio := func(job string) func(*pool) float64 {
		return func(p *pool) float64 { return p.fio(job + " --size=512M") }
	}
	eachFile := func(work func(*pool)) func(*pool) float64 {
		return func(p *pool) float64 { return files / timed(func() { work(p); p.line("sync tank") }) }
	}
	works := []struct {
		name  string
		speed func(*pool) float64
	}{
		{"write", fio("--rw=write --bs=1M --end_fsync=1")},
		{"read", fio("--rw=read --bs=1M")},
		{"random-reads", fio("--rw=randread --bs=4k --number_ios=10000")},
		{"random-writes", fio("--rw=randwrite --bs=4k --number_ios=10000 --end_fsync=1")},
		{"fsyncs", fio("--rw=randwrite --bs=4k --number_ios=1000 --fdatasync=1")},
		{"creates", eachFile(func(p *pool) { p.populate("tree", files, 4096) })},
		{"small-reads", eachFile(func(p *pool) { p.shell("find mnt/tree -type f -exec cat {} + >/dev/null") })},
		{"deletes", eachFile(func(p *pool) { p.shell("rm -r mnt/tree") })},
	}
	speeds := make([][2][]float64, len(works))
	for range rounds * b.N {
		for w, work := range works {
			for i, p := range pools {
				p.remount()
				speeds[w][i] = append(speeds[w][i], work.speed(p))
			}
		}
		for _, p := range pools {
			p.shell("rm mnt/large*")
		}
	}
	for w, work := range works {
		plain, encrypted := median(speeds[w][0]), median(speeds[w][1])
		b.Logf("%s: %.0f a second plain, and %.0f encrypted", work.name, plain, encrypted)
		b.ReportMetric(100*encrypted/plain, fmt.Sprint("%-", work.name))
	}
}
