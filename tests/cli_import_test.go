package tests

import (
	"encoding/binary"
	"os"
	"testing"

	"github.com/cespare/xxhash/v2"
)

// mirrored returns an unmounted pool of the devices a and b, and the bytes of its "file".
func mirrored(t *testing.T) (*pool, []byte) {
	p := newPool(t, small("a"), small("b")).mount()
	data := p.write("file", 2*mib)
	p.umount()
	return p, data
}

// writeApart writes a file while a device is away.
func (p *pool) writeApart(absent, name string, mountArgs ...string) []byte {
	p.t.Helper()
	p.unplug(absent)
	data := p.mount(mountArgs...).write(name, mib)
	p.umount()
	p.plug(absent)
	return data
}

func TestImportInAnyOrderAndInParts(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	check := p.unchanged("a", "b")
	p.forget("b,size=1G,name=ignored,emulate=ssd")
	if status := p.expectState("degraded"); status.device("a").State != "missing" {
		t.Errorf("%+v", status)
	}
	p.ok("import", "a")
	p.expectState("online")
	must(t, os.WriteFile(p.image("home/pools/tank/pool.json"), []byte("{"), 0o600))
	mentions(t, p.fails(1, "status", "tank"), "damaged", "loris import")
	p.ok("import", "b", "a")
	check()

	must(t, os.Rename(p.image("a"), p.image("moved")))
	p.mount().expectState("degraded")
	p.ok("import", "moved", "b")
	if status := p.expectState("online"); status.device("a").Path != p.image("moved") {
		t.Errorf("%+v", status)
	}
	p.verify("file", data)
}

func TestDevicesAreKnownByTheirLabels(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.unplug("a")
	must(t, os.Rename(p.image("b"), p.image("a")))
	must(t, os.Rename(p.image("a.away"), p.image("b")))
	if status := p.mount().expectState("online"); status.device("a").Path != p.image("b") {
		t.Errorf("%+v", status)
	}
	p.umount()

	// What lies at a member's path now is another pool's, and in use.
	p.unplug("a")
	other := newPool(t, small(p.image("a"))).mount()
	p.mount().verify("file", data)
	mentions(t, p.ok("status", "tank"), "degraded", "another pool")
	p.umount()
	other.umount()
	other.skipCheck = true

	check := p.unchanged("a")
	p.mount().write("more", mib)
	p.ok("scrub", "tank")
	mentions(t, p.fails(1, "device", "online", "tank", "a"), "belongs to another pool")
	check()
	p.ok("device", "online", "tank", "a.away")
}

func TestImportRefusals(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"))
	namesake := newPool(t, small("a"))
	p.blankImage("blank", 64*mib)
	p.copyImage("a", "clone")
	defer p.unchanged("a", "b", "blank", "clone", "home/pools/tank/pool.json")()

	mentions(t, p.fails(1, "import", "a", "blank"), "blank: not a Loris device", "never formats")
	mentions(t, p.fails(1, "import", "a", "absent,size=64M"), "absent: no such file")
	mentions(t, p.fails(1, "import", "a", "./a"), "named twice")
	mentions(t, p.fails(1, "import", "a", "b", "clone"), "copies of each other", p.image("a")+" and "+p.image("clone"))
	mentions(t, p.fails(1, "import", "b", namesake.image("a")), "belongs to another pool", "on their own")
	mentions(t, p.fails(1, "import", namesake.image("a")), "another pool named tank", "LORIS_HOME")
	p.lacks("absent")
}

func TestACloneBesideItsOriginal(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.copyImage("a", "b")
	mentions(t, p.fails(1, "mount", "tank", "mnt"), p.image("a")+" and "+p.image("b"), "loris import")
	p.ok("import", "a")
	p.mount()
	mentions(t, p.fails(1, "device", "online", "tank", "b"), "copies of each other", p.image("a"), p.image("b"))
	p.ok("device", "replace", "tank", "b", "b,class=ssd", "--force")
	p.expectState("online")
	p.verify("file", data)
}

func TestAnOlderHalfNeedsForce(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.writeApart("b", "newer")
	p.unplug("a")
	p.ok("import", "b")
	mentions(t, p.fails(1, "mount", "tank", "mnt"), "older state", "--force")
	mentions(t, p.fails(1, "scrub", "tank"), "older state")
	mentions(t, p.status().Next, "--force")
	p.mount("--force").verify("file", data)
	p.remount()
	p.ok("device", "replace", "tank", "a", small("c"))
}

func TestHalvesThatWereWrittenApart(t *testing.T) {
	t.Parallel()
	p, _ := mirrored(t)
	kept := p.writeApart("b", "on a")
	p.writeApart("a", "on b", "--force")
	check := p.unchanged("a", "b")
	for _, args := range [][]string{{"mount", "tank", "mnt", "--force"}, {"status", "tank"}, {"import", "a", "b"}} {
		mentions(t, p.fails(1, args...), "written apart", "loris import", "loris device replace tank NAME DEVICE --force")
	}
	check()

	p.ok("import", "a")
	p.mount().verify("on a", kept)
	mentions(t, p.fails(1, "device", "online", "tank", "b"), "written apart", "device replace")
	mentions(t, p.fails(1, "device", "replace", "tank", "b", "b"), "--force")
	p.ok("device", "replace", "tank", "b", "b,class=ssd", "--force")
	p.expectState("online")
}

func TestATruncatedImage(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	must(t, os.Truncate(p.image("b"), 40*mib))
	mentions(t, p.fails(1, "mount", "tank", "mnt"), p.image("b"), "truncated", "loris import "+p.image("a"))
	mentions(t, p.fails(1, "import", "a", "b"), p.image("b"), "truncated")
	p.ok("import", "a")
	p.mount().verify("file", data)
	p.expectState("degraded")
	mentions(t, p.fails(1, "device", "online", "tank", "b"), "smaller than", "its size")

	must(t, os.Truncate(p.image("b"), 64*mib))
	p.ok("device", "online", "tank", "b")
	p.ok("scrub", "tank")
}

func TestANewerFormatIsNeverMountedRound(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"))
	p.skipCheck = true
	image, err := os.ReadFile(p.image("b"))
	must(t, err)
	label := image[:4096]
	binary.LittleEndian.PutUint64(label[16:], 1000)
	binary.LittleEndian.PutUint64(label[8:], xxhash.Sum64(label[16:]))
	p.patchImage("b", 0, label)
	defer p.unchanged("a", "b")()
	for _, args := range [][]string{{"mount", "tank", "mnt", "--force"}, {"scrub", "tank"}, {"import", "a", "b"}, {"import", "a"}} {
		mentions(t, p.fails(1, args...), p.image("b"), "newer Loris", "upgrade")
	}
}

func TestALabelIsMendedFromTheOtherEnd(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.patchImage("a", 0, make([]byte, mib))
	p.forget("a", "b")
	p.mount().expectState("online")
	p.umount()
	p.patchImage("a", 63*mib, make([]byte, mib))
	p.mount().expectState("online")
	p.verify("file", data)
}

func TestNoDeviceIsFound(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	p.unplug("a")
	mentions(t, p.fails(1, "mount", "tank", "mnt"), "none of the devices", p.image("a")+": no such file", "loris import")
	p.plug("a")
}
