package tests

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

type snapshotRow struct {
	Volume    string `json:"volume"`
	Name      string `json:"name"`
	Exclusive int64  `json:"exclusive"`
}

func (p *pool) snapshots() []snapshotRow {
	p.t.Helper()
	return jsonOf[[]snapshotRow](p, 0, "snapshot", "list", "tank")
}

// used returns the bytes in use on all devices.
func (p *pool) used() (bytes int64) {
	p.t.Helper()
	for _, d := range p.status().Devices {
		bytes += d.Used
	}
	return bytes
}

// du returns the bytes that du shows for a path in the mount.
func (p *pool) du(name string) int64 {
	p.t.Helper()
	bytes, err := strconv.ParseInt(strings.Fields(p.run("du", "-sB1", p.path(name)))[0], 10, 64)
	must(p.t, err)
	return bytes
}

// patch changes a little of a file, and returns what it then holds.
func (p *pool) patch(name string, data []byte, offsets ...int) []byte {
	p.t.Helper()
	data = bytes.Clone(data)
	must(p.t, withFile(p.path(name), os.O_WRONLY, func(f *os.File) (err error) {
		for _, at := range offsets {
			copy(data[at:], name)
			_, failure := f.WriteAt([]byte(name), int64(at))
			err = errors.Join(err, failure)
		}
		return err
	}))
	return data
}

func TestSnapshotsAndRollback(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b")}, func(t *testing.T, p *pool, _ func()) {
		first := p.write("file", 4*mib)
		p.line("snapshot create tank@one")
		second := p.write("file", mib)
		p.write("later", 10)
		p.line("snapshot create tank/main@two")
		p.line("snapshot create tank@three")
		if list := p.snapshots(); len(list) != 3 || list[0].Name != "one" || list[0].Exclusive < 8*mib || list[1].Exclusive > mib {
			t.Errorf("the list is %+v", list)
		}
		mentions(t, p.line("snapshot list tank"), "tank/main@one")
		p.verify(".snapshots/one/file", first)
		p.refuses(1, "policy set mnt/.snapshots/one/file raid=none", "snapshot")
		p.refuses(1, "explain mnt/.snapshots", "name a file")
		mentions(t, p.line("explain mnt/.snapshots/one/file --json"), fmt.Sprint(`"size": `, 4*mib))
		p.refuses(1, "snapshot rollback tank@three", "mounted on "+p.mnt)

		two := p.mountAt("two", "tank@two")
		two.verify("file", second)
		isErrno(t, os.WriteFile(two.path("file"), nil, 0o644), unix.EROFS)
		p.refuses(1, "snapshot destroy tank@two", "mounted on "+two.mnt)
		if strings.HasSuffix(t.Name(), "/mounted") { // the daemon and its cache outlast the rollback
			p.line("volume create tank/other")
			p.mountAt("other", "tank/other")
		}
		p.verify("file", second)
		p.line("umount mnt")
		p.refuses(1, "snapshot rollback tank@one --force", "mounted on "+two.mnt)
		two.umount()
		p.refuses(1, "snapshot rollback tank@one", "two, three", "--force")
		p.line("snapshot rollback tank@one --force")

		p.line("mount tank mnt")
		p.verify("file", first)
		p.lacks("mnt/later")
		if got := p.run("ls", "-A", p.mnt, p.path(".snapshots")); !slices.Equal(strings.Fields(got), []string{p.mnt + ":", "file", p.mnt + "/.snapshots:", "one"}) {
			t.Errorf("ls shows\n%s", got)
		}
		p.line("snapshot destroy tank@one")
		p.lacks("mnt/.snapshots/one")
		p.line("umount mnt")
	})
}

func TestASnapshotIsAtomicAndDurable(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	// A writer counts up in two files, in turn.
	var returned atomic.Int64
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		for n := int64(1); ; n++ {
			var err error
			for _, name := range []string{"a", "b"} {
				err = errors.Join(err, withFile(p.path(name), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
					_, err := fmt.Fprintf(f, "%12d", n)
					return err
				}))
			}
			returned.Store(n)
			select {
			case <-stop:
			default:
				if err == nil {
					continue
				}
			}
			stopped <- err
			return
		}
	}()
	eventually(t, "the writer", func() bool { return returned.Load() > 0 })
	floors := make([]int64, 8)
	for i := range floors {
		floors[i] = returned.Load()
		p.line(fmt.Sprint("snapshot create tank@", i))
	}
	close(stop)
	must(t, <-stopped)
	p.kill()
	p.mount()
	for i, floor := range floors {
		var a, b int64
		_, err := fmt.Sscan(p.shell(fmt.Sprintf("cat mnt/.snapshots/%d/{a,b}", i)), &a, &b)
		if err != nil || b < floor || a != b && a != b+1 {
			t.Errorf("snapshot %d began after %d, and holds %d and %d: %v", i, floor, a, b, err)
		}
	}
}

func TestAMoveKeepsBlocksShared(t *testing.T) {
	p := newPool(t, "ssd,class=ssd,size=512M", "hdd,class=hdd,size=512M", "--raid", "none").mount()
	data := p.write("file", 200*mib)
	p.line("migrate mnt/file --to ssd")
	alone := p.used()
	p.line("snapshot create tank@s")
	p.line("clone mnt/file mnt/clone")
	file, clone := p.patch("file", data, 5, 70*mib, 150*mib+9), p.patch("clone", data, 70*mib+5000, 199*mib)
	p.line("migrate mnt/file --to hdd")
	p.remount()
	t.Logf("%d KiB more than the file alone", (p.used()-alone)>>10)
	if used := p.used(); used > alone+16*mib || p.status().device("ssd").Used > 16*mib || p.xattr("file", "devices") != "hdd" {
		t.Errorf("the file alone took %d bytes, and now there is %+v", alone, p.status())
	}
	p.verify("file", file)
	p.verify("clone", clone)
	p.verify(".snapshots/s/file", data)
}

func TestFullPoolCanDestroyASnapshot(t *testing.T) {
	t.Parallel()
	for _, raid := range []string{"mirror", "parity:2+1"} {
		p := newPool(t, small("a"), small("b"), small("c"), "--raid", raid).mount()
		kept := p.write("kept", mib)
		p.write("held", 12*mib)
		p.line("snapshot create tank@first")
		must(t, os.Remove(p.path("held")))
		p.write("held", 12*mib+1)
		p.line("snapshot create tank@second")
		p.fillUp("large")
		must(t, errors.Join(os.Remove(p.path("held")), os.Truncate(p.path("kept"), 1234)))
		p.fillUp("large")
		p.line("snapshot destroy tank@first")
		p.write("after one", 8*mib)
		p.verify(".snapshots/second/kept", kept)
		p.fillUp("large")
		p.umount()
		before := p.used()
		if p.line("snapshot destroy tank@second"); p.used() > before-12*mib {
			t.Errorf("%d bytes were used, and %d are", before, p.used())
		}
		p.mount().write("after two", 8*mib)
	}
}

func TestClones(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	p.line("volume create tank/v compress=zstd --raid none")
	p.write("loose/file", 0)
	p.line("policy set mnt/loose raid=none")
	data := p.write("file", 10*mib+123)
	must(t, os.Chmod(p.path("file"), 0o440))
	p.line("snapshot create tank@s")
	v, before := p.mountAt("v", "tank/v"), p.used()

	p.shell("cp mnt/file mnt/copy; cp mnt/.snapshots/s/file mnt/restored")
	p.line("clone mnt/file mnt/loose/clone")
	p.line("clone mnt/.snapshots/s/file v/clone")
	if grown := p.used() - before; grown > 4*mib {
		t.Errorf("four clones took %d bytes", grown)
	}
	v.verify("clone", data)
	mentions(t, p.shell("stat -c %a v/clone mnt/loose/clone")+p.xattr("loose/clone", "raid"), "440\n440\nmirror")
	if p.shell("cp mnt/file mnt/loose/copy"); p.used()-before < 10*mib {
		t.Error("a copy under another policy took no space")
	}
	p.shell("chmod u+w mnt/copy")
	p.line("policy set mnt/copy raid=none")

	p.line("create other " + small("x"))
	p.mountAt("other", "other")
	for line, phrase := range map[string]string{
		"clone mnt/file mnt/copy": "exists", "clone mnt/file mnt/loose": "exists", "clone mnt/loose mnt/new": "not a regular file",
		"clone mnt/nothing mnt/new": "no such file", "clone mnt/file mnt/no/new": "no such file", "clone mnt/file new": "not in a Loris mount",
		"clone mnt/file other/new": "different pools", "clone mnt/file mnt/.snapshots/s/new": "read-only",
	} {
		p.refuses(1, line, phrase)
	}
	v.umount()
	p.remount()
	for _, name := range []string{"file", "copy", "restored", "loose/clone", "loose/copy"} {
		p.verify(name, data)
	}
	if got := p.xattr("file", "devices"); got != "a,b" {
		t.Errorf("the original is on %s", got)
	}
}

func TestLostFilesAreNamedWithTheirVolumeAndSnapshot(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"))
	p.line("volume create tank/v raid=none tier=b")
	v := p.mountAt("v", "tank/v")
	v.write("folder/file", 5000)
	v.write("old", 5000)
	p.line("snapshot create tank/v@s")
	must(t, os.Remove(v.path("old")))
	v.umount()
	p.unplug("b")
	if lost := p.status().LostFiles; !slices.Equal(lost, []string{"v:/.snapshots/s/old", "v:/folder/file"}) {
		t.Errorf("the lost files are %q", lost)
	}
	p.plug("b")
}

func TestDuFollowsCompression(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	text := bytes.Repeat([]byte("the same line again\n"), 200_000)
	p.write("packed/file", 0)
	p.line("policy set mnt/packed compress=zstd -r")
	for _, name := range []string{"packed/file", "plain"} {
		must(t, os.WriteFile(p.path(name), text, 0o644))
	}
	shrunk := func(name string, want bool) {
		t.Helper()
		eventually(t, "du of "+name, func() bool { return p.du(name) < mib == want })
		p.verify(name, text)
	}
	shrunk("plain", false)
	p.du("packed/file")
	p.status() // which drains the cache, as the next checkpoint would
	shrunk("packed/file", true)
	p.line("volume set tank compress=zstd")
	shrunk("plain", true)
	p.line("policy set mnt/packed/file compress=none")
	shrunk("packed/file", false)

	must(t, os.WriteFile(p.path("large"), bytes.Repeat(text, 2), 0o644))
	p.du("large")
	if p.run("sync", p.path("large")); p.du("large") > mib {
		t.Errorf("after fsync, du shows %d bytes", p.du("large"))
	}
	mentions(t, p.line("explain mnt/large"), "compress=zstd")
}
