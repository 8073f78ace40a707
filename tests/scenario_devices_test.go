package tests

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// fillUp appends to a file until the pool is full, and returns its size.
func (p *pool) fillUp(name string) (size int64) {
	p.t.Helper()
	must(p.t, withFile(p.path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, func(f *os.File) error {
		for _, chunk := range [][]byte{make([]byte, mib), make([]byte, 4096)} {
			for n, err := 0, error(nil); !errors.Is(err, unix.ENOSPC); size += int64(n) {
				must(p.t, err)
				n, err = f.Write(chunk)
			}
		}
		return f.Sync()
	}))
	return size
}

func (p *pool) available() int64 {
	var s unix.Statfs_t
	must(p.t, unix.Statfs(p.mnt, &s))
	return int64(s.Bavail) * s.Frsize
}

func TestFullPoolCanRemoveAndTruncate(t *testing.T) {
	for _, raid := range []string{"mirror", "parity:2+1"} {
		p := newPool(t, append(mixed("128M"), "--raid", raid)...).mount()
		for i := range 500 {
			p.write(fmt.Sprint("small/", i), 20_000)
		}
		size := p.fillUp("large")
		p.remount()
		must(t, os.Truncate(p.path("large"), size-10*mib-1234))
		p.write("after truncate", 8*mib)
		p.fillUp("large")
		must(t, os.RemoveAll(p.path("small")))
		data := p.write("after rm", 8*mib)
		p.remount()
		p.verify("after rm", data)
	}
}

func TestAvailableSpaceIsWhatFits(t *testing.T) {
	for name, c := range map[string]struct {
		atLeast int64
		devices []string
	}{
		"unequal mirror": {500, []string{"a,size=300M,class=hdd", "b,size=400M,class=hdd", "c,size=600M,class=hdd"}},
		"two small SSDs": {230, []string{"a,size=128M,class=ssd", "b,size=128M,class=ssd", "c,size=400M,class=hdd"}},
		"parity":         {370, append(mixed("160M"), "d,size=200M,class=hdd", "--raid", "parity:2+1")},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, c.devices...).mount()
			said := p.available()
			if fits := p.fillUp("all"); fits < c.atLeast*mib || max(said, fits) > min(said, fits)*105/100 {
				t.Errorf("df said %d MiB, and %d fit", said/mib, fits/mib)
			}
		})
	}
}

func TestLoseAnyDeviceWriteAndReplaceIt(t *testing.T) {
	names := []string{"ssd", "hdd1", "hdd2"}
	for i, lost := range names {
		t.Run(lost, func(t *testing.T) {
			p := newPool(t, mixed("128M")...).mount()
			before := p.write("before", 140*mib/2)
			p.umount()
			p.unplug(lost)
			p.mount()
			during := p.write("during", 10*mib)
			if p.remount(); p.status().State != "degraded" {
				t.Error("the pool does not say that it is degraded")
			}
			if p.ok("device", "replace", "tank", lost, "new,size=128M,class=hdd"); p.status().State != "online" {
				t.Errorf("after the replacement: %+v", p.status())
			}
			p.umount()
			p.ok("check", "tank")
			p.unplug(names[(i+1)%3])
			p.mount("-o", "ro")
			p.verify("before", before)
			p.verify("during", during)
			p.umount()
			p.plug(names[(i+1)%3])
		})
	}
}

func TestTheDeathOfAReplacementLosesNothing(t *testing.T) {
	needRoot(t)
	t.Parallel()
	p := newPool(t, "a,size=256M,class=hdd", "b,size=256M,class=hdd", "--raid", "none").mount()
	must(t, os.Mkdir(p.image("host"), 0o700))
	must(t, unix.Mount("none", p.image("host"), "tmpfs", 0, "size=50M")) // which refuses the image's later writes
	defer func() { must(t, unix.Unmount(p.image("host"), unix.MNT_DETACH)) }()
	files := map[string][]byte{}
	for i := range 10 {
		name := fmt.Sprint("file", i)
		files[name] = p.write(name, 20*mib)
	}
	p.remount()
	mentions(t, p.fails(1, "device", "replace", "tank", "b", "host/new,size=256M,class=hdd"), "b stays", "loris device remove tank new")
	p.umount()
	must(t, os.Remove(p.image("host/new")))
	p.mount()
	for name, data := range files {
		p.verify(name, data)
	}
	p.ok("device", "remove", "tank", "new")
	p.expectState("online")
}

func TestRemovedDeviceCanBeWiped(t *testing.T) {
	p := newPool(t, mixed("128M")...).mount()
	data := p.write("dir/file", 60*mib)
	p.ok("device", "remove", "tank", "ssd")
	must(t, os.Truncate(p.image("ssd"), 0))
	p.remount()
	p.verify("dir/file", data)
	p.ok("scrub", "tank")
}

func TestRemovalWithoutRoomChangesNothing(t *testing.T) {
	p := unmirrored(t, "128M")
	p.write("file", 280*mib)
	p.ok("tier", "set", "tank", "policy=off")
	p.remount()
	before := p.status()
	mentions(t, p.fails(1, "device", "remove", "tank", "hdd1"), "lack", "MiB")
	for i, d := range p.status().Devices {
		if was := before.Devices[i]; d.Leaving || max(d.Used-was.Used, was.Used-d.Used) > mib {
			t.Errorf("%+v has become %+v", was, d)
		}
	}
}

func TestMoverRestsWhileTheSlowTierIsFull(t *testing.T) {
	p := newPool(t, "ssd,size=128M,class=ssd", "hdd,size=128M,class=hdd", "--raid", "none").mount()
	for i := range 12 {
		p.write(fmt.Sprint("cold", i), 10*mib)
	}
	p.fillUp("rest")
	p.ok("tier", "run", "tank")
	mentions(t, p.status().Resting, "ssd")
	full := p.status().device("ssd").Used
	must(t, os.Truncate(p.path("rest"), 4*mib))
	if p.ok("tier", "run", "tank"); p.status().Resting != "" || p.status().device("ssd").Used >= full-5*mib {
		t.Errorf("with room again: %+v", p.status())
	}
}

func TestFsyncedFilesSurviveAKilledDaemon(t *testing.T) {
	p := newPool(t, mixed("128M")...).mount()
	kept := map[string][]byte{}
	for round := range 4 {
		p.write("unsynced", (1+round)*3*mib)
		name := fmt.Sprintf("new%d/file", round)
		kept[name] = p.write(name+".tmp", 1000<<(round*4))
		must(t, os.Rename(p.path(name+".tmp"), p.path(name)))
		must(t, withFile(p.path(name), os.O_RDONLY, (*os.File).Sync))
		p.kill()
		p.ok("check", "tank")
		p.mount()
		for name, data := range kept {
			p.verify(name, data)
		}
	}
}

func TestTimerMakesWritesDurableAndThenThePoolRests(t *testing.T) {
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount()
	modified := func() time.Time {
		info, err := os.Stat(p.image("a"))
		must(t, err)
		return info.ModTime()
	}
	start := modified()
	data := p.write("file", 100_000)
	eventually(t, "a checkpoint", func() bool { return modified() != start })
	eventually(t, "two checkpoints' time without a write", func() bool { return time.Since(modified()) > 11*time.Second })
	p.kill()
	p.mount().verify("file", data)
}
