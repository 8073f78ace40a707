package tests

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var largeFiles = flag.Int("large", 1_000_000, "the files in the larger pool of BenchmarkLargePool")

// troubled times a pool of three devices, with so many files of one block: its status without
// one device, and the longest fsync while another is removed.
func troubled(b *testing.B, files int) (status, fsync float64) {
	p := newPool(b, "a,class=ssd,size=16G", "b,class=ssd,size=16G", "c,class=ssd,size=16G").mount()
	p.skipCheck = true
	for n := range files {
		if n%1000 == 0 {
			must(b, os.Mkdir(p.path(fmt.Sprint(n/1000)), 0o755))
		}
		must(b, os.WriteFile(p.path(fmt.Sprint(n/1000, "/", n)), []byte("some data"), 0o644))
	}
	p.umount()
	p.unplug("a")
	p.mount()
	var seconds []float64
	for range 9 {
		seconds = append(seconds, timed(func() { p.start("status", "tank").wait(b) }))
	}
	b.Logf("%d files: the first status took %.0f ms", files, 1000*seconds[0])
	p.umount()
	p.plug("a")
	p.mount()

	log, err := os.Create(p.path("log"))
	must(b, err)
	removal := p.start("device", "remove", "tank", "b")
	for ; removal.running(); time.Sleep(5 * time.Millisecond) {
		_, err := log.WriteAt(make([]byte, 4096), 0)
		must(b, err)
		fsync = max(fsync, timed(func() { must(b, unix.Fdatasync(int(log.Fd()))) }))
	}
	if removal.wait(b) != 0 {
		b.Fatal(&removal.stderr)
	}
	must(b, log.Close())
	p.umount()
	return median(seconds), fsync
}

// BenchmarkLargePool compares a pool of a million files with one of a tenth as many.
func BenchmarkLargePool(b *testing.B) {
	for b.Loop() {
		smallStatus, smallFsync := troubled(b, *largeFiles/10)
		status, fsync := troubled(b, *largeFiles)
		b.ReportMetric(1000*status, "ms-status")
		b.ReportMetric(status/smallStatus, "status-growth")
		b.ReportMetric(1000*fsync, "ms-longest-fsync")
		b.ReportMetric(fsync/smallFsync, "fsync-growth")
	}
}
