package tests

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

type explainedRange struct {
	Offset, Length   int64
	Devices, Cached  []string
	Value, Threshold float64
	Met              bool
}

func (p *pool) ranges(name string) []explainedRange {
	p.t.Helper()
	return jsonOf[struct{ Ranges []explainedRange }](p, 0, "explain", p.path(name)).Ranges
}

type topView struct {
	Requests, Hits int64
	PromotedBytes  int64 `json:"promoted_bytes"`
	Hottest        []struct{ Path string }
	Moves          []struct{ Path, Reason string }
}

func (p *pool) top() topView {
	p.t.Helper()
	return jsonOf[topView](p, 0, "top", "tank")
}

// readRegions reads blocks at random from regions of 4 MiB, past the kernel's cache.
func (p *pool) readRegions(name string, regions []int64, reads int, r *rand.Rand) (offsets []int64) {
	p.t.Helper()
	must(p.t, withFile(p.path(name), os.O_RDONLY, func(f *os.File) error {
		must(p.t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_RANDOM))
		for range reads {
			at := regions[r.IntN(len(regions))]*mib + r.Int64N(4*mib/4096)*4096
			_, err := f.ReadAt(make([]byte, 4096), at)
			must(p.t, err)
			must(p.t, unix.Fadvise(int(f.Fd()), at, 4096, unix.FADV_DONTNEED))
			offsets = append(offsets, at)
		}
		return nil
	}))
	return offsets
}

// shareOnSSD returns the share of some offsets of a file that lie on the SSD.
func (p *pool) shareOnSSD(name string, offsets []int64) float64 {
	p.t.Helper()
	ranges, hits := p.ranges(name), 0
	for _, at := range offsets {
		if slices.ContainsFunc(ranges, func(r explainedRange) bool {
			return r.Offset <= at && at < r.Offset+r.Length && slices.Contains(slices.Concat(r.Devices, r.Cached), "ssd")
		}) {
			hits++
		}
	}
	return float64(hits) / float64(len(offsets))
}

func smallSSD(t *testing.T) *pool {
	return newPool(t, "ssd,size=64M,class=ssd", "hdd1,size=192M,class=hdd", "hdd2,size=192M,class=hdd", "--raid", "none").mount()
}

func TestHotRegionsOfALargeFileReachTheSSD(t *testing.T) {
	t.Parallel()
	p, r, regions := smallSSD(t), rand.New(rand.NewPCG(1, 1)), []int64{7, 70, 101, 140}
	data := p.write("image", 150*mib)
	p.remount()
	eventually(t, "the hot regions to reach the SSD by themselves", func() bool {
		time.Sleep(200 * time.Millisecond)
		return p.shareOnSSD("image", p.readRegions("image", regions, 300, r)) == 1
	})
	p.remount()
	p.verify("image", data)
	p.ok("tier", "run", "tank")
	p.remount()
	before := p.top()
	offsets := p.readRegions("image", regions, 500, r)
	p.ok("tier", "run", "tank", "--dry-run")
	after := p.top()
	if hits, all := after.Hits-before.Hits, after.Requests-before.Requests; all < 500 || hits < all*9/10 || p.shareOnSSD("image", offsets) < 0.9 {
		t.Errorf("after a scan, %d of %d reads were hits:\n%s", hits, all, p.ok("explain", p.path("image")))
	}
	for _, at := range p.ranges("image") {
		if hot := at.Offset <= 101*mib && 101*mib < at.Offset+at.Length; hot && !at.Met || at.Threshold <= 0 || at.Met && at.Devices[0] != "ssd" {
			t.Errorf("got the range %+v", at)
		}
	}
	if n := len(p.ranges("image")); n > 40 || after.Hottest[0].Path != "/image" || len(after.Moves) == 0 {
		t.Errorf("there are %d ranges, and top shows %+v", n, after)
	}
	mentions(t, p.ok("explain", p.path("image")), "THRESHOLD", ", met", ", missed", "expected to repay")
	mentions(t, p.ok("top", "tank"), "Hit ratio", "hdd2", "/image")
}

func TestANightlyTarLeavesTheHotSet(t *testing.T) {
	t.Parallel()
	p, r, regions := smallSSD(t), rand.New(rand.NewPCG(1, 1)), []int64{0, 4, 8}
	for i := range 10 {
		p.write(fmt.Sprint("bulk", i), 10*mib)
	}
	for i := range 300 {
		p.write(fmt.Sprint("tree/", i), 1000*(1+i%50))
	}
	p.ok("policy", "set", "--recursive", p.path("tree"), "tier=hdd")
	p.ok("policy", "set", "--recursive", p.path("tree"), "tier=auto")
	p.write("table", 12*mib)
	p.remount()
	offsets := p.readRegions("table", regions, 600, r)
	p.ok("tier", "run", "tank")
	before := p.top().PromotedBytes
	p.remount()
	p.run("sh", "-c", "tar -C mnt -cf - . | wc -c")
	p.ok("tier", "run", "tank")
	if promoted := p.top().PromotedBytes - before; promoted > 0 || p.shareOnSSD("table", offsets) < 1 || p.xattr("tree/7", "devices") == "ssd" {
		t.Errorf("the backup promoted %d bytes:\n%s%s", promoted, p.ok("top", "tank"), p.ok("explain", p.path("table")))
	}
}

func TestTwoSSDsKeepTheDisksAsleep(t *testing.T) {
	t.Parallel()
	p := newPool(t, "ssd1,size=128M,class=ssd", "ssd2,size=128M,class=ssd", "hdd1,size=128M,class=hdd", "hdd2,size=128M,class=hdd").mount()
	p.ok("tier", "set", "tank", "interval=1s")
	p.write("old/archive", 3*mib)
	p.ok("migrate", p.path("old/archive"), "--to", "hdd1,hdd2")
	p.remount()
	p.ok("tier", "run", "tank")

	// Any read or write of an image is an event.
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	must(t, err)
	defer func() { _ = unix.Close(watch) }()
	for _, name := range []string{"hdd1", "hdd2"} {
		_, err := unix.InotifyAddWatch(watch, p.image(name), unix.IN_ACCESS|unix.IN_MODIFY)
		must(t, err)
	}
	woken := func() bool {
		n, _ := unix.Read(watch, make([]byte, 4096))
		return n > 0
	}
	for i := range 200 {
		p.write(fmt.Sprintf("new/%d/%d", i%7, i), 3000)
	}
	must(t, withFile(p.path("new/0/0"), os.O_WRONLY|syscall.O_SYNC, func(f *os.File) error {
		_, err := f.WriteString("changed")
		return err
	}))
	p.run("ls", "-lR", p.mnt)
	if p.ok("tier", "run", "tank"); woken() {
		t.Error("a disk was read or written")
	}
	if _, err := os.ReadFile(p.path("old/archive")); err != nil || !woken() {
		t.Errorf("reading from the disks showed no event, and gave %v", err)
	}
}

func TestReplayCommand(t *testing.T) {
	p := noPool(t)
	must(t, os.WriteFile(p.image("trace"), []byte("0,0,4096,r,0\n0,4096,4096,w,1\n0,4096,4096,w,2\n"), 0o644))
	got := jsonOf[map[string]any](p, 0, "tier", "replay", "trace", "--policy", "LRU", "--ssd", "50%")
	if got["requests"] != 3.0 || got["moves"] != 3.0 || got["baseline_ms"] != got["mean_ms"] || got["mean_with_moves_ms"] == got["mean_ms"] {
		t.Errorf("got %v", got)
	}
	mentions(t, p.run("sh", "-c", `cat trace | LORIS_HOME=home "$`+binaryVariable+`" tier replay - halflife=1h`), "value", "3, to 2 units", "of off")
	mentions(t, p.fails(2, "tier", "replay", "trace", "--ssd", "200%"), "100%")
	mentions(t, p.fails(2, "tier", "replay", "trace", "bandwidth=0"), "1M to 64G")
	mentions(t, p.fails(1, "tier", "replay", "absent"), "absent", "no such file")
	mentions(t, p.fails(1, "tier", "replay", "mnt"), "directory")
}
