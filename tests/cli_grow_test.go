package tests

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDeviceGrow(t *testing.T) {
	mountedOrNot(t, []string{small("a") + ",emulate=ssd", small("b") + ",layout=log"}, func(t *testing.T, p *pool, leave func()) {
		old := p.write("old", 2*mib)
		leave()
		_, said := p.exits(0, "device", "grow", "tank", "a")
		mentions(t, said, "no new space")
		mentions(t, p.fails(1, "device", "grow", "tank", "c"), "c")
		for _, name := range []string{"a", "b"} {
			must(t, os.Truncate(p.image(name), 200*mib))
			p.patchImage(name, 200*mib-512, []byte("EFI PART"))
			if size := jsonOf[poolStatus](p, 0, "device", "grow", "tank", name).device(name).Size; size < 180*mib {
				t.Errorf("%s has %d bytes", name, size)
			}
		}
		if p.mounted() {
			p.shell("head -c 70M /dev/zero >mnt/more; sync mnt/more")
			p.kill()
		}
		p.forget("a", "b")
		p.mount().verify("old", old)
		p.expectState("online")
	})
}

func TestADeviceDoesNotGrowIntoItsNeighbour(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.blankImage("disk", 150*mib)
	first, second := p.loopOver("--sizelimit", "70M", "disk"), p.loopOver("--offset", "75M", "disk")
	p.ok("create", "tank", first+",name=one,class=ssd", second+",name=two,class=ssd")
	// A partition cannot be made to overlap another, but a loop device can.
	p.resizeLoop(first, 100*mib)
	mentions(t, p.fails(1, "device", "grow", "tank", "one"), "shares blocks with the pool's device two")
	p.resizeLoop(first, 75*mib)
	p.ok("device", "grow", "tank", "one")
	p.ok("check", "tank")
}

func (p *pool) resizeLoop(loop string, size uint64) {
	f, err := os.Open(loop)
	must(p.t, err)
	defer func() { _ = f.Close() }()
	status, err := unix.IoctlLoopGetStatus64(int(f.Fd()))
	must(p.t, err)
	status.Sizelimit = size
	must(p.t, unix.IoctlLoopSetStatus64(int(f.Fd()), status))
}
