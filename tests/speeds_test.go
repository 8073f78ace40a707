package tests

import (
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"loris/internal/testrig/sickfs"
)

type ratedDevice struct {
	Name, Class string
	Tier        int
	Probed      bool
}

func (p *pool) rated(name string) ratedDevice {
	p.t.Helper()
	devices := jsonOf[struct{ Devices []ratedDevice }](p, 0, "status", "tank").Devices
	return devices[slices.IndexFunc(devices, func(d ratedDevice) bool { return d.Name == name })]
}

// readScattered reads blocks all over the first 4 MiB of a file, past the kernel's cache.
func (p *pool) readScattered(name string, count int) {
	const length = 4 * mib
	p.t.Helper()
	f, err := os.OpenFile(p.path(name), os.O_RDONLY|syscall.O_DIRECT, 0)
	must(p.t, err)
	defer func() { must(p.t, f.Close()) }()
	block := make([]byte, 4096)
	for range count {
		_, err := f.ReadAt(block, rand.Int64N(length/4096)*4096)
		must(p.t, err)
	}
}

func TestUnequalSSDsAreTiers(t *testing.T) {
	t.Parallel()
	p := newPool(t, "--raid", "none", "disk,size=512M,class=hdd", "sata,size=256M,speeds=520/480/15000/40000", "nvme,size=64M,speeds=3200/2000/300000/200000")
	p.mount().write("a", 8*mib)
	p.ok("sync", "tank")
	if on := p.xattr("a", "devices"); on != "nvme" {
		t.Errorf("a new file lies on %s", on)
	}
	p.write("b", 64*mib)
	p.ok("tier", "run", "tank")
	for _, name := range []string{"a", "b"} {
		if on := p.xattr(name, "devices"); !slices.Contains([]string{"nvme", "sata", "nvme,sata", "sata,nvme"}, on) {
			t.Errorf("%s lies on %s, though the SATA SSD has room", name, on)
		}
	}
	mentions(t, p.ok("top", "tank", "--once"), "LATENCY", "IDLE")
}

const seekTime = 30 * time.Millisecond

func TestTiersFollowDevicesThatSwapSpeeds(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	disks := p.sickDisks(64*mib, "a", "b")
	a, b := disks[0], disks[1]
	b.Crawl(seekTime)
	p.ok("create", "tank", "--raid", "none", a.Path, b.Path)
	p.skipCheck = false
	class := p.rated("a").Class
	p.mount().write("hot", 4*mib)
	p.remount()
	swap := func(slow, quick *sickfs.Disk) {
		slow.Crawl(seekTime)
		quick.Heal()
	}
	swap(a, b)
	eventually(t, "the devices to change places", func() bool {
		p.readScattered("hot", 50)
		return p.rated("a").Tier > p.rated("b").Tier
	})
	p.ok("tier", "run", "tank")
	if on := p.xattr("hot", "devices"); on != "b" {
		t.Errorf("the hot file lies on %s", on)
	}
	p.remount()
	if a, b := p.rated("a"), p.rated("b"); a.Tier <= b.Tier || a.Class != class || b.Class != "hdd" {
		t.Errorf("after a remount, the devices are %+v and %+v", a, b)
	}
	mentions(t, p.ok("status", "tank"), "Device a has become slower", "Device b has become quicker")
	p.ok("device", "set", "tank", "a", "speeds=probe")
	if got := p.rated("a"); got.Class != "hdd" || !got.Probed {
		t.Errorf("after a new probe, a is %+v", got)
	}
	a.Heal()
}

func TestAStatedClassFixesTheTier(t *testing.T) {
	t.Parallel()
	p := newSickPool(t, "none", "s", "h")
	p.ok("tier", "set", "tank", "policy=off")
	p.mount().write("hot", 4*mib)
	p.remount()
	p.disks["s"].Crawl(seekTime)
	eventually(t, "a warning", func() bool {
		p.readScattered("hot", 30)
		return slices.ContainsFunc(jsonOf[struct{ Devices []map[string]any }](p.pool, 0, "status", "tank").Devices,
			func(d map[string]any) bool { return d["shown_speeds"] != nil })
	})
	p.disks["s"].Heal()
	mentions(t, p.ok("status", "tank"), "Device s is far slower than was stated", "loris device set tank s speeds=probe")
	if got := p.rated("s"); got.Tier != 1 {
		t.Errorf("the stated SSD is %+v", got)
	}

	mentions(t, p.fails(2, "device", "set", "tank", "s", "class=tape"), "ssd or hdd")
	mentions(t, p.fails(2, "device", "set", "tank", "s", "speeds=fast"), "speeds=probe")
	mentions(t, p.fails(2, "device", "set", "tank", "s", "colour=red"), "class or speeds")
	p.ok("device", "set", "tank", "h", "speeds=900/900/50000/50000")
	p.ok("device", "set", "tank", "s", "class=hdd")
	p.write("new", mib)
	p.remount()
	if s, h := p.rated("s"), p.rated("h"); s.Class != "hdd" || h.Class != "ssd" || s.Tier != 2 || p.xattr("new", "devices") != "h" {
		t.Errorf("the devices are %+v and %+v, and a new file lies on %s", s, h, p.xattr("new", "devices"))
	}
}
