package tests

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// loopDevice puts a new image behind a loop device, and returns the device's path.
func (p *pool) loopDevice(name string, sector int) string {
	p.t.Helper()
	p.blankImage(name, 128*mib)
	return p.attach(name, sector)
}

// attach makes a loop device of an image.
func (p *pool) attach(name string, sector int) string {
	p.t.Helper()
	if unix.Access("/dev/loop-control", unix.W_OK) != nil || os.Geteuid() != 0 {
		unavailable(p.t, "cannot make loop devices")
	}
	path := strings.TrimSpace(p.run("losetup", "--find", "--show", "--sector-size", fmt.Sprint(sector), name))
	p.t.Cleanup(func() { p.run("losetup", "--detach", path) })
	return path
}

func TestCreateChoosesClassesAndLayouts(t *testing.T) {
	t.Parallel()
	p := newPool(t,
		"one,size=64M,class=hdd",
		"fast,size=64M,speeds=500/450/9000/20000",
		"two,size=64M,speeds=150/100/110/400",
		"three,size=64M,class=hdd",
		"four.img,size=64M,emulate=hdd,name=four",
		"stated,size=64M,class=hdd,layout=log")
	var got []string
	for _, d := range p.status().Devices {
		got = append(got, d.Name+" "+d.Class+" "+d.Layout)
	}
	want := []string{"one hdd extent", "fast ssd extent", "two hdd log", "three hdd extent", "four hdd log", "stated hdd log"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	record, err := os.ReadFile(p.image("home/pools/tank/pool.json"))
	must(t, err)
	mentions(t, string(record), `"emulate": "hdd"`, p.image("four.img"))
}

func TestARefusedCreateChangesNothing(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.ok("create", "other", small("member"))
	p.blankImage("blank", 64*mib)
	p.blankImage("tiny", mib)
	p.blankImage("table", 64*mib)
	p.patchImage("table", 510, []byte{0x55, 0xaa})
	p.blankImage("ext4", 64*mib)
	p.run("mkfs.ext4", "-q", "ext4")
	must(t, os.Symlink("blank", p.image("link")))
	must(t, os.Link(p.image("blank"), p.image("alias")))
	must(t, unix.Mkfifo(p.image("fifo"), 0o600))
	defer p.unchanged("member", "blank", "tiny", "table", "ext4")()

	for rest, want := range map[string][]string{
		"blank":                 {"named twice"},
		"link":                  {"named twice", "link"},
		"alias --force":         {"named twice", "alias"},
		"./mnt/../new,size=64M": {"named twice"},
		"tiny --force":          {"tiny is too small", "64 MiB"},
		"little,size=1M":        {"little is too small"},
		"table":                 {"partition table", "--force"},
		"ext4":                  {"an ext4 filesystem", "--force"},
		"member":                {"pool other", "loris import", "--force"},
		"table,size=1G --force": {"table exists", "size="},
		"absent":                {"absent does not exist", "size="},
		"no/folder,size=64M":    {"cannot make", "folder"},
		"fifo":                  {"neither a block device nor an image file"},
		"x,size=64M,name=BLANK": {"two devices would be named", "name="},
		"auto,size=64M":         {"device's name", "name="},
		"--raid mirror:3":       {"needs 3 devices"},
		"--raid raid5":          {"needs 3 devices"},
	} {
		args := append([]string{"create", "tank", small("new"), "blank,class=ssd"}, strings.Fields(rest)...)
		mentions(t, p.fails(1, args...), want...)
		p.lacks("new")
		p.lacks("home/pools/tank")
	}
	mentions(t, p.fails(1, "create", "OTHER", "blank", "--force"), "already a pool named")
}

func TestForceFormatsWhatIsNotInUse(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	mentions(t, p.fails(1, "create", "second", "a", "--force"), "in use", "unmount")
	p.blankImage("ext4", 64*mib)
	p.run("mkfs.ext4", "-q", "ext4")
	p.ok("create", "second", "ext4,size=64M,class=ssd", "--force")
	p.ok("check", "second")
}

func TestBlockDevices(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	first, second := p.loopDevice("first", 512), p.loopDevice("second", 4096)
	p.run("mkfs.ext4", "-q", first)
	must(t, os.Mkdir(p.image("ext4"), 0o755))
	p.run("mount", first, "ext4")
	mentions(t, p.fails(1, "create", "tank", second, first, "--force"), "is mounted on "+p.image("ext4"))
	mentions(t, p.fails(1, "create", "tank", "first", "--force"), "loop device")
	p.run("umount", "ext4")
	mentions(t, p.fails(1, "create", "tank", second, "second"), "named twice")
	mentions(t, p.fails(1, "create", "tank", second+",size=1G"), "size=")

	p.ok("create", "tank", first+",class=ssd", second+",class=hdd", "--force")
	data := p.mount().write("file", 3*mib)
	mentions(t, p.fails(1, "create", "other", second, "--force"), "in use")
	p.umount()
	p.forget(second, first)
	p.mount().verify("file", data)
	p.umount()
	p.ok("check", "tank")
	p.ok("destroy", "tank", "--force")
	mentions(t, p.fails(1, "import", first), "not a Loris device")
}

func TestListAndDestroy(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), small("c")).mount()
	p.skipCheck = true
	p.ok("create", "other", small("x"))
	type known struct {
		Name            string
		Mounts, Devices []string
	}
	pools := jsonOf[[]known](p, 0, "list")
	if len(pools) != 2 || pools[0].Name != "other" || !slices.Equal(pools[1].Mounts, []string{p.mnt}) || len(pools[1].Devices) != 3 {
		t.Errorf("%+v", pools)
	}
	mentions(t, p.fails(1, "destroy", "tank", "--force"), "mounted on "+p.mnt, "loris umount")
	p.umount()

	p.unplug("b")
	p.copyImage("x", "c")
	defer p.unchanged("c")()
	stdout, stderr := p.exits(0, "destroy", "tank", "--force")
	mentions(t, stdout, p.image("a"))
	mentions(t, stderr, p.image("b")+" was not found", p.image("c")+" belongs to another pool")
	p.lacks("home/pools/tank")
	p.ok("create", "tank", "a,class=ssd")
}
