package tests

import (
	"fmt"
	"maps"
	"os"
	"testing"
	"time"

	"loris/internal/testrig/sickfs"
)

func (p sickPool) countsOf(names ...string) map[string]sickfs.Counts {
	counts := map[string]sickfs.Counts{}
	for _, name := range names {
		counts[name] = p.disks[name].Counts()
	}
	return counts
}

// awaitQuiet returns the counts of some disks, once they have had no request for a while.
func (p sickPool) awaitQuiet(quiet time.Duration, names ...string) (counts map[string]sickfs.Counts) {
	eventually(p.t, "the disks to fall idle", func() bool {
		counts = p.countsOf(names...)
		time.Sleep(quiet)
		return maps.Equal(counts, p.countsOf(names...))
	})
	return counts
}

func (p *pool) commitScattered(name string, length int64, count int) {
	p.t.Helper()
	f, err := os.OpenFile(p.path(name), os.O_WRONLY, 0)
	must(p.t, err)
	for i := range int64(count) {
		_, err := f.WriteAt([]byte(time.Now().String() + string(make([]byte, 8192)))[:8192], i*37*8192%length)
		must(p.t, err)
		must(p.t, f.Sync())
	}
	must(p.t, f.Close())
}

func TestDisksSleepThroughHotWork(t *testing.T) {
	t.Parallel()
	for _, raid := range []string{"mirror", "parity:2+1"} {
		t.Run(raid, func(t *testing.T) {
			t.Parallel()
			const hot, quiet = 4 * mib, 6 * time.Second
			disks := []string{"h0", "h1", "h2"}
			p := newSickPool(t, raid, "s0", "s1", "h0", "h1", "h2")
			p.ok("tier", "set", "tank", "interval=1s")
			p.mount()
			for _, name := range []string{"db", "film"} {
				p.write(name, 8*mib)
				p.ok("migrate", p.path(name), "--to", "h0,h1,h2")
			}
			p.remount()
			eventually(t, "cached copies", func() bool {
				p.readScattered("db", 100)
				return jsonOf[struct {
					OnFlash int64 `json:"on_flash"`
				}](p.pool, 0, "explain", p.path("db")).OnFlash >= hot
			})
			mentions(t, p.ok("explain", p.path("db")), "the loss of any one device", "50% (4.0 MiB", "cached copy on s")
			p.remount()
			before := p.awaitQuiet(quiet, disks...)
			step := func(what string, work func()) {
				t.Helper()
				work()
				p.ok("sync", "tank")
				time.Sleep(time.Second) // for a pass
				if after := p.countsOf(disks...); !maps.Equal(before, after) {
					t.Errorf("%s woke a disk: %v became %v", what, before, after)
					before = p.awaitQuiet(quiet, disks...)
				}
			}
			step("reads", func() { p.readScattered("db", 500) })
			step("commits", func() { p.commitScattered("db", hot, 100) })
			step("reads after commits", func() { p.readScattered("db", 500) })
			step("small files", func() {
				for i := range 20 {
					p.write(fmt.Sprint("note", i), 6000)
				}
			})
			step("a snapshot", func() { p.ok("snapshot", "create", "tank@noon") })
			step("commits under it", func() { p.commitScattered("db", hot, 100) })
			step("its end", func() { p.ok("snapshot", "destroy", "tank@noon") })
			step("listings", func() {
				entries, err := os.ReadDir(p.mnt)
				must(t, err)
				for _, e := range entries {
					_, err := e.Info()
					must(t, err)
				}
			})
			step("monitoring", func() {
				for _, command := range [][]string{
					{"status", "tank"}, {"top", "tank", "--once"}, {"jobs", "tank"}, {"list"}, {"snapshot", "list", "tank"}, {"volume", "list", "tank"},
					{"explain", p.path("film")}, {"report", "tank", "--json"},
				} {
					p.ok(command...)
				}
			})
			step("idle time", func() { time.Sleep(quiet) })
		})
	}
}
