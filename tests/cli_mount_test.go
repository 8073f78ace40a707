package tests

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDetachedMount(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	p := noPool(t)
	p.home = filepath.Join(p.dir, strings.Repeat("long", 40))
	p.ok("create", "tank", small("a"), small("b"))
	mentions(t, p.fails(1, "mount", "tank", "nowhere"), "nowhere", "make the folder")
	mentions(t, p.fails(1, "mount", "tank", "a"), "name a folder")
	mentions(t, p.fails(1, "mount", "tank", "."), "hide the state folder")
	mentions(t, p.fails(1, "mount", "tank/other", "mnt"), "no volume")

	p.ok("mount", "tank/main", "mnt", "--cache", "16M")
	data := p.write("file", mib)
	p.ok("umount", "mnt/")
	p.ok("check", "tank")
	log, err := os.ReadFile(filepath.Join(p.home, "pools/tank/daemon.log"))
	must(t, err)
	mentions(t, string(log), "msg=mounted", "msg=unmounted")

	p.unplug("b")
	_, stderr := p.exits(0, "mount", "tank", "mnt")
	mentions(t, stderr, "degraded", "b is missing")
	p.verify("file", data)
}

func TestASecondMountIsRefused(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"))
	elsewhere := noPool(t)
	elsewhere.ok("import", p.image("a"), p.image("b"))
	p.mount()
	for _, args := range [][]string{{elsewhere.mnt}, {elsewhere.mnt, "--foreground", "--force", "-o", "ro"}} {
		mentions(t, p.fails(1, append([]string{"mount", "tank"}, args...)...), "already mounted on "+p.mnt)
	}
	mentions(t, p.fails(1, "mount", "tank", "mnt"), "pool tank is mounted there")
	mentions(t, p.fails(1, "check", "tank"), "mounted", "loris scrub")
	mentions(t, elsewhere.fails(1, "mount", "tank", "mnt"), "in use", "another state folder")
	mentions(t, elsewhere.fails(1, "destroy", "tank", "--force"), "in use")
	p.ok("create", "other", small("x"))
	mentions(t, p.fails(1, "mount", "other", "mnt"), "pool tank is mounted there")
}

func TestAPoolOfTheSameNameIsNotMistakenForAnother(t *testing.T) {
	t.Parallel()
	p, namesake := newPool(t, small("a")).mount(), newPool(t, small("a")).mount()
	p.write("file", 10)
	for _, args := range [][]string{{"umount", p.mnt}, {"explain", p.path("file")}, {"migrate", p.path("file"), "--to", "a"}} {
		mentions(t, namesake.fails(1, args...), "LORIS_HOME")
	}
	if !p.mounted() || !namesake.mounted() {
		t.Error("a mount has gone")
	}
}

func TestUmountRefusals(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	data := p.write("folder/file", 100)
	mentions(t, p.fails(1, "umount", "."), "not a Loris mount")
	mentions(t, p.fails(1, "umount", "nowhere"), "no such file")
	mentions(t, p.fails(1, "umount", "mnt/folder"), "not a mount point")

	held, err := os.Open(p.path("folder/file"))
	must(t, err)
	mentions(t, p.fails(1, "umount", "mnt"), "busy", "fuser")
	must(t, held.Close())
	p.verify("folder/file", data)
	p.expectState("online")
}

func TestUmountNamesABindMountThatHoldsThePool(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		unavailable(t, "only root can make bind mounts")
	}
	p := newPool(t, small("a")).mount()
	must(t, os.Mkdir(p.image("bound"), 0o755))
	must(t, unix.Mount(p.mnt, p.image("bound"), "", unix.MS_BIND, ""))
	mentions(t, p.fails(1, "umount", "mnt"), "also mounted on "+p.image("bound"))
	p.ok("umount", "bound")
	p.awaitDaemon()
}

func TestCommandsWaitForTheDaemonAfterAPlainUmount(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")+",emulate=hdd")
	for _, next := range []func(){func() { p.ok("check", "tank") }, func() { p.ok("scrub", "tank") }, func() {}} {
		old := p.mount().daemon
		data := p.write("file", 8*mib)
		eventually(t, "a plain umount", func() bool { return plainUmount(p.mnt) })
		next()
		p.mount().verify("file", data)
		if old.wait(t) != 0 {
			t.Fatal(old.stderr.String())
		}
		must(t, os.Remove(p.path("file")))
		p.umount()
	}
}

// plainUmount can find a mount busy for a moment, while another test forks.
func plainUmount(dir string) bool {
	return unix.Unmount(dir, 0) == nil || os.Geteuid() != 0 && exec.Command("fusermount3", "-u", dir).Run() == nil
}

func TestSignalsUnmountCleanly(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		data := p.mount().write(signal.String(), mib)
		must(t, p.daemon.Process.Signal(signal))
		if p.awaitDaemon(); p.mounted() {
			t.Fatalf("%v left the mount", signal)
		}
		p.mount().verify(signal.String(), data)
		p.umount()
	}
}

func TestASignalWaitsForABusyMount(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	held, err := os.Create(p.path("file"))
	must(t, err)
	for range 2 {
		must(t, p.daemon.Process.Signal(syscall.SIGTERM))
		p.expectState("online")
	}
	_, err = held.WriteString("last words")
	must(t, errors.Join(err, held.Close()))
	p.awaitDaemon()
	p.mount().verify("file", []byte("last words"))
}

func TestDeadMountsAreCleared(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount("-o", "sync")
	data := p.write("file", 5000)
	die := func() {
		p.daemon.stop()
		p.daemon = nil
	}
	die()
	p.expectState("online")
	mentions(t, p.fails(1, "explain", "mnt/file"), "daemon has ended")
	if p.ok("umount", "mnt"); p.mounted() {
		t.Fatal("the dead mount is still there")
	}

	p.mount()
	die()
	_, stderr := p.exits(0, "mount", "tank", "mnt")
	mentions(t, stderr, "cleared the dead mount")
	p.verify("file", data)
}

func TestLookingWritesNothing(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount("-o", "sync")
	data := p.write("file", 5000)
	p.kill() // which leaves the file in the intent log
	defer p.unchanged("a", "b")()
	for _, line := range []string{"status tank", "check tank", "list", "import b a", "tier set tank", "tier run tank --dry-run"} {
		p.ok(strings.Fields(line)...)
	}
	p.mount("-o", "ro").verify("file", data)
	if err := os.WriteFile(p.path("new"), nil, 0o644); !errors.Is(err, syscall.EROFS) {
		t.Errorf("writing: %v", err)
	}
	for _, line := range []string{"scrub tank", "device add tank c,size=64M", "device remove tank a", "tier run tank",
		"tier set tank policy=off", "migrate mnt/file --to a", "policy set mnt/file raid=none"} {
		mentions(t, p.fails(1, strings.Fields(line)...), "mounted read-only")
	}
	p.lacks("c")
	p.umount()
}

func TestAStateFolderThatCannotBeWrittenOnlyWarns(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	must(t, os.Mkdir(p.image("home/pools/tank/pool.json.new"), 0o700))
	data := p.mount().write("file", mib)
	daemon := p.daemon
	p.remount()
	mentions(t, daemon.stderr.String(), "cannot write to the state folder")
	p.verify("file", data)
}

func TestUmountReportsAFailedLastCheckpoint(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	// The daemon's writes fail from here on, as if its disk had.
	must(t, unix.Prlimit(p.daemon.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{}, nil))
	_ = os.WriteFile(p.path("file"), []byte("doomed"), 0o644) // a timed checkpoint may fail it already
	mentions(t, p.fails(1, "umount", "mnt"), "last checkpoint of pool tank failed")
	if code := p.daemon.wait(t); code != 1 {
		t.Errorf("the daemon exited with %d", code)
	}
	p.daemon = nil
}
