package tests

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"loris/internal/testrig/sickfs"
)

// sickPool is a pool on disks that can hang, crawl and have bad sectors.
type sickPool struct {
	*pool
	disks map[string]*sickfs.Disk
}

// sickDisks mounts disks of one size in the pool's folder.
func (p *pool) sickDisks(size int64, names ...string) []*sickfs.Disk {
	needFUSE(p.t)
	m, err := sickfs.New(p.image("disks-"+names[0]), size, names...)
	must(p.t, err)
	p.t.Cleanup(func() {
		for _, d := range m.Disks {
			d.Heal()
		}
		p.finish()
		p.skipCheck = true
		eventually(p.t, "the disks to be free", func() bool { return m.Unmount() == nil })
	})
	return m.Disks
}

// newSickPool creates a pool of disks whose names begin with s for an SSD, and else are HDDs.
func newSickPool(t testing.TB, raid string, names ...string) sickPool {
	p := sickPool{noPool(t), map[string]*sickfs.Disk{}}
	create := []string{"create", "tank", "--raid", raid}
	for i, d := range p.sickDisks(128*mib, names...) {
		p.disks[names[i]] = d
		create = append(create, d.Path+map[bool]string{true: ",class=ssd", false: ",class=hdd"}[names[i][0] == 's'])
	}
	p.ok(create...)
	p.skipCheck = false
	return p
}

type sickDevice struct {
	deviceStatus
	Detail   string  `json:"detail"`
	Slow     bool    `json:"slow"`
	Waiting  float64 `json:"waiting_seconds"`
	Needed   bool    `json:"waited_for"`
	Stuck    bool    `json:"stuck"`
	Flapping bool    `json:"flapping"`
}

// await waits until status shows something of a device, and returns the status as text.
func (p *pool) await(name, what string, holds func(sickDevice) bool) string {
	p.t.Helper()
	eventually(p.t, name+" to be "+what, func() bool {
		time.Sleep(100 * time.Millisecond)
		st := jsonOf[struct{ Devices []sickDevice }](p, 0, "status", "tank")
		return slices.ContainsFunc(st.Devices, func(d sickDevice) bool { return d.Name == name && holds(d) })
	})
	return p.ok("status", "tank")
}

func (p *pool) awaitState(name, state string) string {
	p.t.Helper()
	return p.await(name, state, func(d sickDevice) bool { return d.State == state })
}

// syncInBackground returns a function that waits until the pool has been synced.
func (p *pool) syncInBackground() (wait func()) {
	c := p.start("sync", "tank")
	return func() {
		p.t.Helper()
		if c.wait(p.t) != 0 {
			p.t.Fatal(&c.stderr)
		}
	}
}

func TestAHungDiskIsFaultedAndComesBackByItself(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "mirror", "a", "b")
	p.ok("set", "tank", "timeout=3s")
	old := p.mount().write("old", mib)
	p.remount()
	p.disks["a"].Hang()
	fresh := p.write("new", 2*mib)
	p.ok("sync", "tank")
	mentions(t, p.awaitState("a", "faulted"), "degraded", "did not answer in 3s", "rejoins by itself")
	mentions(t, p.fails(1, "device", "online", "tank"), "a still does not answer")
	p.verify("old", old)

	p.disks["a"].Heal()
	p.awaitState("a", "online")
	p.ok("device", "online", "tank") // which waits until it is up to date
	p.expectState("online")
	daemon := p.daemon
	p.umount()
	mentions(t, daemon.stderr.String(), "late in answering", "device is back")
	p.ok("device", "offline", "tank", "b")
	p.mount().verify("new", fresh)
	p.ok("device", "online", "tank", "b")
}

func TestReportsAndOfflineDoNotWaitForAHungDisk(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "mirror", "s0", "s1")
	p.ok("set", "tank", "timeout=1h")
	p.mount().populate("old", 300, 100)
	p.remount()
	p.disks["s0"].Hang()
	data := p.write("file", mib)
	synced := p.syncInBackground()
	mentions(t, p.await("s0", "late", func(d sickDevice) bool { return d.Waiting > 1 }), "s0 has not answered", "device offline tank s0")
	p.ok("jobs", "tank")
	p.ok("top", "tank", "--json")
	p.ok("list")
	mentions(t, p.fails(1, "device", "offline", "tank", "s1"), "no other device", "--force")
	mentions(t, p.ok("device", "offline", "tank", "S0"), "offline", "loris device online tank s0")
	synced()

	p.disks["s0"].Heal()
	p.remount()
	p.ok("scrub", "tank")
	before := p.disks["s0"].Counts()
	p.remount()
	p.awaitState("s0", "offline")
	if after := p.disks["s0"].Counts(); after != before {
		t.Errorf("the disk was used while offline: %+v, then %+v", before, after)
	}
	mentions(t, p.fails(1, "device", "offline", "tank", "s1", "--force"), "last device")
	p.ok("device", "online", "tank", "s0")
	p.expectState("online")
	p.verify("file", data)
}

func TestADiskWithTheOnlyCopyIsWaitedFor(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "none", "s0", "s1", "h")
	p.ok("set", "tank", "timeout=2s")
	old := p.mount().write("file", mib)
	p.ok("policy", "set", "mnt/file", "tier=h")
	p.remount()
	p.disks["h"].Hang()
	read := make(chan []byte, 1)
	go func() {
		data, _ := os.ReadFile(p.path("file"))
		read <- data
	}()
	mentions(t, p.await("h", "waited for", func(d sickDevice) bool { return d.Needed }), "degraded", "is waited for", "offline tank h --force")
	p.disks["h"].Heal()
	if !bytes.Equal(<-read, old) {
		t.Error("the read did not get the data")
	}
	p.expectState("online")

	mentions(t, p.fails(1, "device", "offline", "tank", "h"), "device remove tank h")
	p.ok("device", "offline", "tank", "h", "--force")
	if lost := p.status().LostFiles; !slices.Equal(lost, []string{"/file"}) {
		t.Errorf("the files %q are unreadable", lost)
	}
	p.ok("device", "online", "tank")
	p.freshMount()
	p.verify("file", old)
}

func TestMountAndUmountGoOnWithoutAHungDisk(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "mirror", "a", "b")
	p.ok("set", "tank", "timeout=2s")
	p.mount()
	p.disks["b"].Hang()
	data := p.write("file", mib)
	p.ok("umount", p.mnt)
	stuck := p.daemon // whose last thread cannot end
	defer stuck.wait(t)
	defer p.disks["b"].Heal()

	p.mount().verify("file", data)
	mentions(t, p.awaitState("b", "missing"), "did not answer")
	p.disks["b"].Heal()
	p.awaitState("b", "online")
	p.ok("device", "online", "tank")
}

func TestReadsAvoidASlowDiskAndStatusNamesIt(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "mirror", "a", "b")
	p.mount()
	var files [][]byte
	for i := range 30 {
		files = append(files, p.write(fmt.Sprint(i), 64<<10))
	}
	p.remount()
	p.disks["a"].Crawl(500 * time.Millisecond)
	before := p.disks["a"].Counts().Reads
	for i, data := range files {
		p.verify(fmt.Sprint(i), data)
	}
	status := p.await("a", "slow", func(d sickDevice) bool {
		_, err := readFresh(p.path("0"))
		return err == nil && d.Slow
	})
	mentions(t, status, "a is slow", "device replace tank a")
	if reads := p.disks["a"].Counts().Reads - before; reads > 12 {
		t.Errorf("the slow disk got %d reads", reads)
	}
}

func TestAScratchOnOneHalfOfAMirrorCostsFewReads(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "mirror", "s", "h")
	data := p.mount().write("file", mib)
	p.remount()
	image, err := os.ReadFile(p.disks["s"].Image)
	must(t, err)
	p.disks["s"].Scratch(int64(bytes.LastIndex(image, data[:8192])), mib)
	p.verify("file", data)
	if bad := p.disks["s"].Counts().BadReads; bad > 16 {
		t.Errorf("%d reads failed", bad)
	}
	p.ok("scrub", "tank")
}

// pull makes a loop device look unplugged, by emptying its image. It returns the contents.
func (p *pool) pull(image, loop string) (saved string) {
	saved = image + ".saved"
	p.run("cp", "--sparse=always", image, saved)
	must(p.t, os.Truncate(p.image(image), 0))
	p.run("losetup", "--set-capacity", loop)
	return saved
}

func TestAnIdleDiskIsMissedAndReturnsUnderAnotherName(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.environment = []string{"LORIS_SEARCH=" + p.image("bay*")}
	sleeper := p.sickDisks(128*mib, "a", "other")
	must(t, os.Symlink(sleeper[1].Path, p.image("bay-other")))
	image, loop := "image", p.loopDevice("image", 4096)
	p.ok("create", "tank", sleeper[0].Path+",class=hdd", loop+",class=hdd,name=b")
	p.skipCheck = false
	data := p.mount().write("file", mib)
	p.remount()

	for i := range 3 {
		image = p.pull(image, loop)
		mentions(t, p.awaitState("b", "faulted"), "degraded", "unplugged")
		loop = p.attach(image, 4096)
		t.Cleanup(p.finish) // before the loop device goes
		must(t, os.Symlink(loop, p.image(fmt.Sprint("bay", i))))
		mentions(t, p.awaitState("b", "online"), fmt.Sprint("bay", i))
		p.ok("device", "online", "tank") // which waits until it is up to date
		p.ok("sync", "tank")
	}
	image = p.pull(image, loop)
	mentions(t, p.await("b", "left out", func(d sickDevice) bool { return d.Flapping }), "keeps dropping out")
	if counts := sleeper[1].Counts(); counts != (sickfs.Counts{}) {
		t.Errorf("a disk that has nothing to do with it was woken: %+v", counts)
	}
	p.ok("device", "online", "tank", image)
	p.expectState("online")
	p.verify("file", data)
	p.umount()
	p.ok("check", "tank")
	p.skipCheck = true
}

// BenchmarkStatusBesideAHungDisk reports the slowest of some reports, while a checkpoint is
// stuck in a disk that holds data alone, or metadata too.
func BenchmarkStatusBesideAHungDisk(b *testing.B) {
	for name, hung := range map[string][]string{"data": {"h0"}, "metadata": {"s0"}, "all metadata": {"s0", "s1"}} {
		b.Run(name, func(b *testing.B) {
			p := newSickPool(b, "mirror", "s0", "s1", "h0", "h1")
			p.ok("set", "tank", "timeout=1h")
			p.mount().populate("old", 5000, 100)
			must(b, os.Mkdir(p.path("cold"), 0o755))
			p.ok("policy", "set", "mnt/cold", "tier=hdd")
			p.remount()
			p.write("cold/file", 8*mib)
			for _, name := range hung {
				p.disks[name].Hang()
			}
			synced := p.syncInBackground()
			for _, line := range []string{"status tank", "jobs tank", "top tank --json"} {
				var slowest float64
				for range 5 * b.N {
					slowest = max(slowest, timed(func() { p.line(line) }))
				}
				b.ReportMetric(1000*slowest, "ms-"+strings.Fields(line)[0])
			}
			b.ReportMetric(1000*timed(func() { p.start("device", "offline", "tank", hung[0]).wait(b) }), "ms-offline")
			for _, name := range hung {
				p.disks[name].Heal()
			}
			synced()
			p.skipCheck = true
		})
	}
}
