package naming

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/testrig/memstore"
)

func TestReadOnly(t *testing.T) {
	m := mount(t, "")
	m.write("f", "data")
	m.remount("ro,relatime")
	m.ask("calls", "")
	equal(t, m.read("f"), "data")
	equalLists(t, m.list(""), "f")
	m.fails(os.Remove(m.at("f")), unix.EROFS)
	if unix.Mount("", m.dir, "", unix.MS_REMOUNT, "") == nil {
		m.fails(os.Remove(m.at("f")), unix.EROFS)
	}
	m.ask("unmount", "")
	equal(t, m.ask("calls", "").Count, 0)
}

func TestSyncOption(t *testing.T) {
	m := mount(t, "sync")
	m.mkdir("d")
	equalLists(t, m.ask("calls", "").Synced, rootNumber)
}

func TestBusyUnmount(t *testing.T) {
	m := mount(t, "")
	table, err := os.ReadFile("/proc/self/mounts")
	m.ok(err)
	equal(t, strings.Contains(string(table), "tank "+m.dir+" fuse.loris rw,nosuid,nodev,noatime,"), true)
	m.open("f", os.O_CREATE)
	equal(t, m.try(order{Verb: "unmount"}).Busy, true)
	m.write("g", "still working")
}

func TestUnmountByAnother(t *testing.T) {
	needRoot(t)
	m := mount(t, "")
	f := m.open("", unix.O_TMPFILE|os.O_RDWR)
	m.ok(unix.Unmount(m.dir, unix.MNT_DETACH))
	equal(t, m.try(order{Verb: "unmount"}).Busy, true)
	m.ok(f.Close())
	m.ask("wait", "")
	equal(t, m.ask("files", "").Count, 0)
}

func TestUnmountLeavesOtherMountsAlone(t *testing.T) {
	needRoot(t)
	m := mount(t, "")
	m.ok(unix.Mount("cover", m.dir, "tmpfs", 0, ""))
	busy := m.try(order{Verb: "unmount"}).Busy
	m.ok(unix.Unmount(m.dir, 0))
	equal(t, busy, true)
}

func TestFusermount(t *testing.T) {
	if _, err := exec.LookPath("fusermount3"); err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	m := mount(t, "")
	m.write("f", "data")
	m.ask("unmount", "")
	m.ask("fusermount", "ro,noexec,sync")
	var st unix.Statfs_t
	m.ok(unix.Statfs(m.dir, &st))
	const want = unix.ST_RDONLY | unix.ST_NOEXEC | unix.ST_SYNCHRONOUS | unix.ST_NOATIME | unix.ST_NOSUID | unix.ST_NODEV
	equal(t, st.Flags&want, want)
	m.open("f", os.O_RDONLY)
	equal(t, m.try(order{Verb: "unmount"}).Busy, true)
	equal(t, m.read("f"), "data")
}

func TestMountWithoutRoot(t *testing.T) {
	needRoot(t)
	m := mountAs(t, nobody, "noexec,sync")
	user := exec.Command("sh", "-c", `cd "$0" && echo data >f && cat f && read -r _; cat f`, m.dir)
	user.SysProcAttr = credentials(nobody)
	input, err := user.StdinPipe()
	m.ok(err)
	output, err := user.StdoutPipe()
	m.ok(errors.Join(err, user.Start()))
	_, err = output.Read(make([]byte, 5))
	busy := m.try(order{Verb: "unmount"}).Busy
	m.ok(errors.Join(err, input.Close(), user.Wait()))
	equal(t, busy, true)
	m.remount("ro,relatime")
}

func TestMountRefusesBadInput(t *testing.T) {
	stack, dir := memstore.New(), t.TempDir()
	for path, want := range map[string]error{
		dir: file.ErrNotFound, dir + "/missing": unix.ENOENT, "/dev/null": unix.ENOTDIR,
	} {
		if _, err := Mount(stack, testVolume, path, Options{}); !errors.Is(err, want) {
			t.Errorf("mounting on %s gave %v, want %v", path, err, want)
		}
	}
}

func TestParseOptions(t *testing.T) {
	got, err := ParseOptions([]string{"rw, RO", "Allow_Other,,defaults", "x-systemd.automount", "relatime", "suid,nosuid"})
	equal(t, err, nil)
	equal(t, got, Options{ReadOnly: true, AllowOther: true, Relatime: true})
	_, err = ParseOptions([]string{"ro,Turbo"})
	equal(t, errors.Is(err, file.ErrInvalid) && strings.Contains(err.Error(), `"Turbo"`), true)
}
