package tests

import (
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

type volumeRow struct {
	Name      string   `json:"name"`
	Used      int64    `json:"used"`
	Quota     int64    `json:"quota"`
	RAID      string   `json:"raid"`
	Compress  string   `json:"compress"`
	Snapshots int      `json:"snapshots"`
	Mounts    []string `json:"mounts"`
}

// volume returns a volume's row in the list, which is zero if there is no such.
func (p *pool) volume(name string) volumeRow {
	p.t.Helper()
	for _, v := range jsonOf[[]volumeRow](p, 0, "volume", "list", "tank") {
		if v.Name == name {
			return v
		}
	}
	return volumeRow{}
}

// line runs a command that must succeed, and whose arguments hold no spaces.
func (p *pool) line(text string) string {
	p.t.Helper()
	return p.ok(strings.Fields(text)...)
}

// refuses runs such a command, which must end with a code and mention some phrases.
func (p *pool) refuses(code int, text string, phrases ...string) {
	p.t.Helper()
	mentions(p.t, p.fails(code, strings.Fields(text)...), phrases...)
}

// at returns the pool as seen through another folder, which it makes. Whatever is
// left mounted there is unmounted when the test ends.
func (p *pool) at(dir string) *pool {
	p.t.Helper()
	other := &pool{t: p.t, dir: p.dir, home: p.home, mnt: p.image(dir), user: p.user}
	must(p.t, os.MkdirAll(other.mnt, 0o755))
	p.t.Cleanup(func() {
		if other.mounted() {
			other.umount()
		}
	})
	return other
}

// mountAt mounts a volume or a snapshot on another folder.
func (p *pool) mountAt(dir, name string, args ...string) *pool {
	p.t.Helper()
	needFUSE(p.t)
	other := p.at(dir)
	p.ok(append([]string{"mount", name, dir}, args...)...)
	return other
}

func isErrno(t testing.TB, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestVolumesHaveTheirOwnFilesAndPolicies(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b")}, func(t *testing.T, p *pool, leave func()) {
		kept := p.write("file", mib)
		leave()
		p.line("volume create tank/scratch compress=ZSTD --raid none --quota 30M")
		scratch := p.mountAt("scratch", "TANK/Scratch")
		data := scratch.write("file", 8*mib)
		if v := p.volume("scratch"); v.Used != 8*mib || v.Quota != 30*mib || v.RAID != "none" || v.Compress != "zstd" ||
			!slices.Equal(v.Mounts, []string{scratch.mnt}) {
			t.Errorf("the list has %+v", v)
		}
		mentions(t, p.line("policy get scratch/file"), "none", "zstd")
		p.line("migrate scratch/file --to b")
		mentions(t, p.line("explain scratch/file --json"), `"b"`)
		p.refuses(1, "volume destroy tank/scratch", "mounted on "+scratch.mnt)
		scratch.umount()

		p.line("volume set tank/scratch raid=mirror")
		scratch = p.mountAt("scratch", "tank/scratch")
		if scratch.verify("file", data); scratch.xattr("file", "devices") != "a,b" || p.volume("scratch").Quota != 30*mib {
			t.Errorf("after a change of policy, the file is on %s, and the list has %+v", scratch.xattr("file", "devices"), p.volume("scratch"))
		}
		scratch.umount()

		p.line("snapshot create tank/scratch@last")
		p.refuses(1, "volume destroy tank/scratch", "last", "--force")
		p.line("volume destroy tank/scratch --force")
		eventually(t, "the space", func() bool { return p.used() < 8*mib })
		p.line("volume create tank/scratch")
		if names, err := os.ReadDir(p.mountAt("scratch", "tank/scratch").mnt); err != nil || len(names) > 0 {
			t.Errorf("a new volume of the same name holds %v, %v", names, err)
		}
		p.line("umount scratch")
		p.freshMount()
		p.verify("file", kept)
	})
}

func TestBadVolumeCommandsChangeNothing(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	p.line("volume create tank/v")
	p.line("snapshot create tank/v@s")
	before := p.line("volume list tank --json") + p.line("snapshot list tank --json")
	for _, line := range []string{
		"volume create tank", "volume create tank/", "volume create tank/a/b", "volume create tank/..", "volume create tank/w@s",
		"volume create tank/" + strings.Repeat("w", 300), "volume create tank/w --quota -1", "volume create tank/w --quota lots",
		"volume create tank/w raid", "volume create tank/w colour=red", "volume create tank/w raid=none --raid none",
		"volume set tank/v", "volume destroy tank/v@s", "snapshot create tank/v", "snapshot create tank/v@",
		"snapshot create tank/v@.", "snapshot create tank/v@a/b", "snapshot create tank/v@a@b", "snapshot destroy tank/v",
	} {
		p.refuses(2, line)
	}
	for line, phrase := range map[string]string{
		"volume create tank/V": "already a volume", "volume create tank/main": "already a volume",
		"volume create tank/w --raid mirror": "needs 2 devices", "volume set tank/v tier=nowhere --quota 1G": "for tier",
		"volume set tank/w --quota 1G": "no volume", "volume destroy tank/w": "no volume", "volume destroy tank --force": "every pool has",
		"snapshot create tank/v@S": "already a snapshot", "snapshot create tank/w@s": "no volume", "snapshot list tank/w": "no volume",
		"snapshot destroy tank@s": "no snapshot", "snapshot rollback tank/v@t": "no snapshot", "mount tank/v@t mnt": "no snapshot",
	} {
		p.refuses(1, line, phrase)
	}
	if after := p.line("volume list tank --json") + p.line("snapshot list tank --json"); after != before {
		t.Errorf("the lists were\n%s\nand are\n%s", before, after)
	}
}

func TestMountsComeAndGoInAnyOrder(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.line("volume create tank/v")
	p.line("volume create tank/w")
	v, w := p.mountAt("v", "tank/v"), p.mountAt("w", "tank/w", "-o", "ro")
	p.refuses(1, "mount tank/v .", "hide the state folder")
	p.refuses(1, "mount tank/v "+p.at("again").mnt, "already mounted on "+v.mnt)
	p.refuses(1, "policy set w raid=none", "read-only")
	isErrno(t, os.Mkdir(w.path("new"), 0o755), unix.EROFS)
	mentions(t, p.line("status tank")+p.line("list"), p.mnt, v.mnt, w.mnt)

	first := p.write("file", mib)
	p.line("umount mnt") // the first mount's process serves the others still
	second := v.write("file", 2*mib)
	eventually(t, "a plain umount", func() bool { return plainUmount(v.mnt) })
	p.line("mount tank/v v")
	third := v.write("later", 3*mib)
	p.line("umount v")
	p.refuses(1, "check tank", "mounted on "+w.mnt)

	p.daemon.stop()
	p.daemon = nil
	p.line("umount w")
	v = p.mountAt("v", "tank/v")
	v.verify("file", second)
	v.verify("later", third)
	p.mountAt("mnt", "tank").verify("file", first)
}

func TestAReadOnlyPoolTakesOnlyReadOnlyMounts(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	p.line("volume create tank/v")
	p.line("snapshot create tank@s")
	unchanged := p.unchanged("a")
	p.mount("-o", "ro").at("v")
	p.refuses(1, "mount tank/v v", "add -o ro")
	p.refuses(1, "snapshot create tank@t", "read-only")
	p.mountAt("v", "tank/v", "-o", "ro").umount()
	p.mountAt("s", "tank@s").umount()
	p.umount()
	unchanged()

	// A snapshot's mount is read-only, but leaves the pool open to others.
	p.mountAt("s", "tank@s")
	p.mountAt("v", "tank/v").write("file", 10)
}

func TestSignalsEndTheirOwnMounts(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.line("volume create tank/v")
	inner := p.at("mnt/inner")
	for _, end := range []func(*process){
		func(guest *process) { must(t, guest.Process.Signal(syscall.SIGTERM)) },
		func(*process) { p.line("umount mnt/inner") },
		func(*process) { must(t, p.daemon.Process.Signal(syscall.SIGTERM)) },
	} {
		if !p.mounted() {
			t.Fatal("the first mount has gone with the second")
		}
		guest := p.start("mount", "tank/v", "mnt/inner", "--foreground")
		eventually(t, "the mount", func() bool { return len(p.volume("v").Mounts) > 0 })
		inner.write("file", mib)
		if end(guest); guest.wait(t) != 0 || inner.mounted() {
			t.Fatalf("the second mount did not end well: %s", &guest.stderr)
		}
	}
	p.awaitDaemon()
	if left, _ := mountinfo.GetMounts(mountinfo.PrefixFilter(p.dir)); len(left) > 0 || p.volume("v").Used != mib {
		t.Errorf("%d mounts are left, and the volume is %+v", len(left), p.volume("v"))
	}
}

func TestQuota(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	p.line("volume create tank/v --quota 8M")
	v := p.mountAt("v", "tank/v")
	var space unix.Statfs_t
	if must(t, unix.Statfs(v.mnt, &space)); int64(space.Blocks)*space.Frsize != 8*mib {
		t.Errorf("df shows %d blocks", space.Blocks)
	}
	data := v.write("kept", 5*mib)
	isErrno(t, os.WriteFile(v.path("over"), data, 0o644), unix.EDQUOT)
	if used := p.volume("v").Used; used < 7*mib || used > 8*mib || v.available() > mib {
		t.Errorf("%d bytes are used, and %d are free", used, v.available())
	}
	p.refuses(1, "clone v/kept v/clone", "quota")
	p.lacks("v/clone")
	p.write("elsewhere", 10*mib)

	p.line("snapshot create tank/v@s")
	p.line("volume set tank/v --quota 1M")
	must(t, os.Truncate(v.path("kept"), 2*mib+1))
	must(t, errors.Join(os.Remove(v.path("kept")), os.Remove(v.path("over"))))
	v.write("fits", mib/2)
	p.line("volume set tank/v --quota None")
	v.write("large", 10*mib)
	v.verify(".snapshots/s/kept", data)
}

func TestDfFollowsDeletesAndOverwritesAtOnce(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	p.line("volume set tank --quota 20M")
	p.mount()
	for _, step := range []struct {
		script string
		free   int64
	}{
		{"head -c 8M /dev/zero >mnt/file", 12 * mib},
		{"dd if=/dev/zero of=mnt/file bs=1M count=8 conv=notrunc", 12 * mib},
		{"truncate -s 2M mnt/file", 18 * mib},
		{": >mnt/file", 20 * mib},
	} {
		if p.shell(step.script); p.available() != step.free {
			t.Errorf("after %q, %d bytes are free, want %d", step.script, p.available(), step.free)
		}
	}
}
