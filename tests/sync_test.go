package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

func needLoopDevices(t *testing.T) {
	t.Helper()
	if err := unix.Access("/dev/loop-control", unix.R_OK|unix.W_OK); err != nil || os.Geteuid() != 0 {
		unavailable(t, "only root can make loop devices")
	}
}

// mountEntry returns the mount table's entry for a folder.
func mountEntry(t *testing.T, dir string) *mountinfo.Info {
	t.Helper()
	found, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(dir))
	if err != nil || len(found) != 1 {
		t.Fatalf("nothing is mounted on %s: %v", dir, err)
	}
	return found[0]
}

// mapFile gives a file of the mount a size, and maps all of it.
func (p *pool) mapFile(name string, size int) []byte {
	p.t.Helper()
	f, err := os.OpenFile(p.path(name), os.O_CREATE|os.O_RDWR, 0o644)
	must(p.t, err)
	must(p.t, f.Truncate(int64(size)))
	mapped, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(p.t, err)
	must(p.t, f.Close())
	return mapped
}

func TestWhatWasSyncedOutlastsACrash(t *testing.T) {
	for name, c := range map[string]struct {
		options, mountType string
		sync               func(*pool)
	}{
		"loris sync POOL": {"rw", "fuse.loris", func(p *pool) { p.ok("sync", "Tank") }},
		"loris sync PATH": {"rw", "fuse.loris", func(p *pool) { p.ok("sync", "mnt/d/written") }},
		"syncfs":          {"syncfs", "fuseblk.loris", func(p *pool) { p.run("sync", "-f", p.mnt) }},
	} {
		t.Run(name, func(t *testing.T) {
			if c.options == "syncfs" {
				needLoopDevices(t)
			}
			p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount("-o", c.options)
			if entry := mountEntry(t, p.mnt); entry.FSType != c.mountType || entry.Source != "tank" {
				t.Errorf("the mount table shows %s with the type %s", entry.Source, entry.FSType)
			}
			data := p.write("d/written", 2*mib)
			mapped := p.mapFile("mapped", len(data))
			copy(mapped, data)
			c.sync(p)
			p.kill()
			must(t, unix.Munmap(mapped))
			p.mount()
			p.verify("d/written", data)
			p.verify("mapped", data)
		})
	}
}

func TestSyncNamesWhatItCannotFind(t *testing.T) {
	p := newPool(t, "a,size=128M,class=ssd")
	p.ok("sync", "tank") // an unmounted pool has nothing to store
	mentions(t, p.fails(1, "sync", "absent"), "neither a known pool nor a file", "loris list")
	mentions(t, p.fails(1, "sync", "mnt"), "not in a Loris mount")
	p.fails(2, "sync")
	p.mount("-o", "ro").ok("sync", "mnt")
}

// loopDeviceUnder returns a function that reports whether the loop device under a
// mount is still set up for it.
func loopDeviceUnder(t *testing.T, dir string) func() bool {
	t.Helper()
	entry := mountEntry(t, dir)
	device := fmt.Sprintf("/sys/dev/block/%d:%d", entry.Major, entry.Minor)
	// The sequence number changes when the device is freed, even if another test takes it next.
	state := func() string {
		sequence, _ := os.ReadFile(filepath.Join(device, "diskseq"))
		backing, _ := os.ReadFile(filepath.Join(device, "loop/backing_file"))
		return string(sequence) + string(backing)
	}
	before := state()
	mentions(t, before, "loris-syncfs")
	return func() bool { return state() == before }
}

func TestASyncfsMountLeavesNoLoopDeviceBehind(t *testing.T) {
	needLoopDevices(t)
	p := newPool(t, "a,size=128M,class=ssd")
	for name, end := range map[string]func(){
		"loris umount": p.umount,
		"kill -9": func() {
			p.daemon.stop()
			p.daemon = nil
			mentions(t, p.fails(0, "umount", p.mnt), "cleared the dead mount")
		},
		"a plain umount": func() {
			data := p.write("f", mib)
			eventually(t, "the unmount", func() bool { return unix.Unmount(p.mnt, 0) == nil })
			p.kill()
			p.mount().verify("f", data)
			p.umount()
		},
	} {
		p.mount("-o", "syncfs")
		held := loopDeviceUnder(t, p.mnt)
		end()
		eventually(t, "the loop device to be freed after "+name, func() bool { return !held() })
	}
}

func TestCommandsFindSyncfsMounts(t *testing.T) {
	needLoopDevices(t)
	p := newPool(t, "a,size=128M,class=ssd").mount("-o", "syncfs")
	p.write("f", 100)
	p.ok("volume", "create", "tank/home")
	p.ok("snapshot", "create", "tank/home@s")
	for _, source := range []string{"tank/home", "tank/home@s"} {
		dir := p.image(strings.ReplaceAll(source, "/", "-"))
		must(t, os.Mkdir(dir, 0o755))
		p.ok("mount", source, dir, "-o", "syncfs")
		if got := mountEntry(t, dir).Source; got != source {
			t.Errorf("the mount table shows %s for %s", got, source)
		}
		mentions(t, p.ok("list"), dir)
		p.run("sync", "-f", dir)
		p.ok("umount", dir)
	}
	mentions(t, p.ok("status", "tank"), p.mnt)
	p.ok("policy", "set", "mnt/f", "importance=high")
	p.ok("explain", "mnt/f")
	mentions(t, p.fails(1, "mount", "tank", p.mnt), "is mounted there")
}

func TestFstabWithSyncfs(t *testing.T) {
	needLoopDevices(t)
	p := installed(t, newPool(t, "a,size=128M,class=ssd"))
	p.privately(p.image("usr"), `
		echo "tank $PWD/mnt loris defaults,syncfs 0 0" >fstab
		mount -a -T fstab
		mount -a -T fstab
		[ "$(findmnt -rn -o SOURCE,FSTYPE mnt)" = "tank fuseblk.loris" ]
		head -c 30M /dev/urandom | tee copy >mnt/file
		umount "$PWD/mnt" -c # as systemd does
		flock -n a true # the daemon has let go
		mount -t loris -o syncfs tank mnt
		cmp copy mnt/file
		umount mnt`)
}
