package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// partitions divides a loop device into parts of 70 MiB, and returns nodes for them.
func (p *pool) partitions(loop string, starts ...string) (nodes []string) {
	p.t.Helper()
	for i, start := range starts {
		number := string(rune('1' + i))
		p.run("addpart", loop, number, start, "143360")
		// The node in /dev may come late, or never.
		name := filepath.Base(loop) + "p" + number
		dev, err := os.ReadFile("/sys/class/block/" + name + "/dev")
		must(p.t, err)
		major, minor, _ := strings.Cut(strings.TrimSpace(string(dev)), ":")
		p.run("mknod", name, "b", major, minor)
		nodes = append(nodes, p.image(name))
	}
	return nodes
}

// loopOver makes a loop device, with any flags of losetup before the file.
func (p *pool) loopOver(args ...string) string {
	p.t.Helper()
	if unix.Access("/dev/loop-control", unix.W_OK) != nil || os.Geteuid() != 0 {
		unavailable(p.t, "cannot make loop devices")
	}
	loop := strings.TrimSpace(p.run("losetup", append([]string{"--find", "--show", "--partscan"}, args...)...))
	p.t.Cleanup(func() { p.run("losetup", "--detach", loop) })
	return loop
}

// mountOther mounts another filesystem on a new folder.
func (p *pool) mountOther(folder string, args ...string) {
	p.t.Helper()
	must(p.t, os.Mkdir(p.image(folder), 0o755))
	p.run("mount", append(args, p.image(folder))...)
	p.t.Cleanup(func() { p.run("umount", p.image(folder)) })
}

// umountOnceFree allows for the kernel, which may close the file of a loop device some
// time after that is detached.
func (p *pool) umountOnceFree() {
	eventually(p.t, "the mount to be free", func() bool { return !p.mounted() || p.start("umount", p.mnt).wait(p.t) == 0 })
	p.awaitDaemon()
}

func TestADeviceThatLiesOnItsOwnPoolIsRefused(t *testing.T) {
	t.Parallel()
	// Each returns a device that rests on the image mnt/inner, or on the mount.
	for name, stack := range map[string]func(p *pool) string{
		"a loop device": func(p *pool) string { return p.loopOver("mnt/inner") },
		"a loop device over a removed file": func(p *pool) string {
			defer func() { must(p.t, os.Remove(p.path("inner"))) }()
			return p.loopOver("mnt/inner")
		},
		"a loop device over a partition of a loop device": func(p *pool) string {
			return p.loopOver("--offset", "1M", p.partitions(p.loopOver("mnt/inner"), "2048")[0])
		},
		"an image on ext4": func(p *pool) string {
			loop := p.loopOver("mnt/inner")
			p.run("mkfs.ext4", "-q", "-O", "^has_journal", loop)
			p.mountOther("ext4", loop)
			return "ext4/new,size=64M"
		},
		"an image on an overlay": func(p *pool) string {
			must(p.t, os.Mkdir(p.path("up per"), 0o755))
			must(p.t, os.Mkdir(p.path("work"), 0o755))
			must(p.t, os.Mkdir(p.image("lower"), 0o755))
			p.mountOther("merged", "-t", "overlay", "overlay", "-o", "lowerdir="+p.image("lower")+",upperdir="+p.path("up per")+",workdir="+p.path("work"))
			return "merged/new,size=64M"
		},
		"an image in a pool that lies on this one": func(p *pool) string {
			p.ok("create", "guest", "mnt/inner,class=ssd")
			must(p.t, os.Mkdir(p.image("guest"), 0o755))
			p.ok("mount", "guest", "guest", "--cache", "8M")
			p.t.Cleanup(func() { p.ok("umount", "guest") })
			return "guest/new,size=64M"
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, small("a"), small("b")).mount()
			t.Cleanup(p.umountOnceFree)
			p.blankImage("mnt/inner", 80*mib)
			device := stack(p)
			for _, command := range [][]string{{"add", "tank"}, {"replace", "tank", "a"}} {
				said := p.fails(1, slices.Concat([]string{"device"}, command, []string{device + ",class=ssd", "--force"})...)
				mentions(t, said, "lies in pool tank itself")
			}
			p.verify("after", p.write("after", mib))
			if status := p.expectState("online"); len(status.Devices) != 2 {
				t.Errorf("%+v", status)
			}
		})
	}
}

func TestAMemberDoesNotReturnFromInsideItsPool(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=256M,class=ssd", "b,size=64M,class=ssd")
	p.unplug("b")
	p.mount()
	t.Cleanup(p.umountOnceFree)
	p.run("cp", "--sparse=always", "b.away", "mnt/b")
	loop := p.loopOver("mnt/b")
	mentions(t, p.fails(1, "device", "online", "tank", loop), "lies in pool tank itself")
	mentions(t, p.fails(1, "import", loop), "lies in pool tank itself")
	p.plug("b")
	p.ok("device", "online", "tank")
}

func TestDevicesThatShareBlocksAreRefused(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.blankImage("disk", 150*mib)
	first := p.loopOver("--offset", "1M", "--sizelimit", "70M", "disk") + ",class=ssd"
	second := p.loopOver("--offset", "70M", "disk") + ",class=ssd"
	mentions(t, p.fails(1, "create", "tank", first, second), "shares blocks with")
	p.ok("create", "tank", first)
	mentions(t, p.fails(1, "device", "add", "tank", second, "--force"), "shares blocks with the pool's device")
	p.ok("check", "tank")
}

func TestPartitionsOfOneDiskGetAWarning(t *testing.T) {
	t.Parallel()
	const warning = "lie on the same disk"
	p := noPool(t)
	p.blankImage("disk", 150*mib)
	parts := p.partitions(p.loopOver("disk"), "2048", "145408")
	one, two := parts[0]+",name=one,class=ssd", parts[1]+",name=two,class=ssd"
	quiet := func(said string) {
		t.Helper()
		if strings.Contains(said, warning) {
			t.Errorf("no disk is shared:\n%s", said)
		}
	}
	mentions(t, p.ok("create", "tank", one, two), "Devices one and two "+warning+", "+p.image("disk"))
	status := jsonOf[struct {
		Shared []struct {
			Disk    string   `json:"disk"`
			Devices []string `json:"devices"`
		} `json:"shared_disks"`
	}](p, 0, "status", "tank")
	if len(status.Shared) != 1 || !slices.Equal(status.Shared[0].Devices, []string{"one", "two"}) {
		t.Errorf("%+v", status)
	}
	p.mount()
	mentions(t, p.ok("status", "tank"), warning)
	quiet(p.ok("device", "replace", "tank", "two", small("image")))
	mentions(t, p.ok("device", "add", "tank", two), warning)
	quiet(p.ok("device", "remove", "tank", "two"))
	mentions(t, p.ok("device", "replace", "tank", "image", two), warning)
	p.umount()
	p.ok("check", "tank")
}
