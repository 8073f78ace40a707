package tests

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// growIndex adds about 6 MB to the index.
func (p *pool) growIndex() {
	p.t.Helper()
	for i := range 100 {
		name := fmt.Sprint("attrs/", i)
		p.write(name, 0)
		must(p.t, unix.Setxattr(p.path(name), "user.large", make([]byte, 60_000), 0))
	}
}

func TestAPoolThatIsFilledAtOnceKeepsRoomForItsIndex(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), small("c"), small("d"), small("e"), small("f")).mount()
	p.growIndex()
	size := p.fillUp("filler")
	must(t, os.Remove(p.path("attrs/0")))
	p.expectState("online")
	p.remount()
	left, err := os.ReadDir(p.path("attrs"))
	must(t, err)
	info, err := os.Stat(p.path("filler"))
	must(t, err)
	if len(left) != 99 || info.Size() != size {
		t.Errorf("%d files are left, and %d of %d bytes", len(left), info.Size(), size)
	}
}

func TestAFullPoolWithSnapshotsRemovesEveryFile(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount()
	empty := p.available()
	for i := range 8000 {
		p.write(fmt.Sprint("small/one of very many files, each with a long name ", i), 100)
	}
	p.ok("snapshot", "create", "tank@first")
	p.fillUp("filler")
	must(t, os.RemoveAll(p.path("small")))
	must(t, os.Remove(p.path("filler")))
	p.ok("snapshot", "destroy", "tank@first")
	eventually(t, "the space to return", func() bool { return p.available() > empty-5*mib })
}

// The disks are full, so the index's second copy has nowhere to go.
func TestARemovalLeavesTheIndexItsCopies(t *testing.T) {
	t.Parallel()
	p := newPool(t, "ssd1,size=128M,class=ssd", "ssd2,size=128M,class=ssd", "hdd1,size=64M,class=hdd", "hdd2,size=64M,class=hdd").mount()
	p.ok("volume", "set", "tank", "tier=hdd")
	p.growIndex()
	data := p.write("file", 54*mib)
	p.umount()
	p.start("device", "remove", "tank", "ssd1").wait(t) // refusing is as good as making room
	for _, d := range p.expectState("online").Devices {
		p.unplug(d.Name)
		p.mount("-o", "ro").verify("file", data)
		p.umount()
		p.plug(d.Name)
	}
}
