package naming

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
)

func TestHardLinks(t *testing.T) {
	m := mount(t, "")
	m.mkdir("d")
	m.write("a", "data")
	m.ok(os.Link(m.at("a"), m.at("d/b")))
	m.ok(os.Link(m.at("a"), m.at("c")))
	n := m.number("a")
	m.remount("")
	equal(t, m.number("d/b"), n)
	equal(t, m.stat("c").Nlink, 3)
	equal(t, m.try(order{Verb: "path", Number: n}).Text, "/a")
	m.ok(os.Remove(m.at("a")))
	m.ok(os.Remove(m.at("c")))
	m.ok(m.rename("d", "e", 0))
	equal(t, m.try(order{Verb: "path", Number: n}).Text, "/e/b")
	equal(t, m.try(order{Verb: "path", Number: rootNumber}).Text, "/")
	equal(t, m.stat("e/b").Nlink, 1)
	equal(t, m.read("e/b"), "data")
}

func TestSymlinksSpecialFilesAndLongNames(t *testing.T) {
	m := mount(t, "")
	long, target := strings.Repeat("\xff", maxNameLen), strings.Repeat("t", maxTargetLen)
	m.ok(os.Symlink(target, m.at(long)))
	m.fails(os.Symlink("t", m.at(long+"n")), unix.ENAMETOOLONG)
	m.ok(unix.Mkfifo(m.at("fifo"), 0o600))
	m.ok(unix.Mknod(m.at("socket"), unix.S_IFSOCK|0o600, 0))
	m.remount("")
	got, err := os.Readlink(m.at(long))
	m.ok(err)
	equal(t, got, target)
	equal(t, m.stat(long).Size, maxTargetLen)
	equal(t, m.stat("fifo").Mode, unix.S_IFIFO|0o600)
	equal(t, m.stat("socket").Mode, unix.S_IFSOCK|0o600)

	needRoot(t)
	m.ok(unix.Mknod(m.at("device"), unix.S_IFBLK|0o600, int(unix.Mkdev(4000, 1<<20-1))))
	m.remount("")
	equal(t, m.stat("device").Rdev, unix.Mkdev(4000, 1<<20-1))
}

func TestRename(t *testing.T) {
	m := mount(t, "")
	m.mkdir("d", "d/full", "d/full/x", "empty")
	m.write("a", "A")
	m.write("b", "B")
	m.fails(m.rename("a", "b", unix.RENAME_NOREPLACE), unix.EEXIST)
	m.fails(m.rename("empty", "d/full", 0), unix.ENOTEMPTY)
	m.fails(unix.Rmdir(m.at("d/full")), unix.ENOTEMPTY)
	m.ok(m.rename("a", "b", unix.RENAME_EXCHANGE))
	m.ok(m.rename("a", "d/full", unix.RENAME_EXCHANGE))
	m.ok(m.rename("a", "empty", 0))
	m.ok(m.rename("b", "d/c", unix.RENAME_WHITEOUT))
	m.ok(m.rename("d/c", "d/e", unix.RENAME_WHITEOUT|unix.RENAME_NOREPLACE))
	m.remount("")
	equalLists(t, m.list(""), "d", "empty", "b")
	equalLists(t, m.list("empty"), "x")
	equal(t, m.read("d/full")+m.read("d/e"), "BA")
	equal(t, m.stat("b").Mode, unix.S_IFCHR)
	equal(t, m.stat("d/c").Rdev, 0)
	equal(t, m.stat("").Nlink, 4)
	equal(t, m.stat("d").Nlink, 2)
}

func TestOperationsNameWhatSyncNeeds(t *testing.T) {
	m := mount(t, "")
	m.mkdir("a", "b", "a/d")
	a, b, d := m.number("a"), m.number("b"), m.number("a/d")
	named := func(want ...file.Number) {
		t.Helper()
		calls := m.ask("calls", "")
		equal(t, calls.Count, 1)
		equalLists(t, slices.Sorted(slices.Values(calls.Named)), want...)
	}
	m.ask("calls", "")
	m.write("a/f", "")
	f := m.number("a/f")
	named(a, f)
	m.ok(m.rename("a/f", "b/f", 0))
	named(a, b, f)
	m.ok(os.Link(m.at("b/f"), m.at("a/g")))
	named(a, f)
	m.ok(m.rename("a/d", "b/d", 0))
	named(rootNumber, a, b, d)
	m.ok(m.rename("a/g", "b/d", unix.RENAME_EXCHANGE))
	named(rootNumber, a, b, d, f)
	m.ok(m.open("b/f", os.O_RDONLY).Sync())
	m.ok(m.open("a", os.O_RDONLY).Sync())
	equalLists(t, m.ask("calls", "").Synced, f, a)
}

func TestListingIsStable(t *testing.T) {
	m := mount(t, "")
	m.ask("strict", "off")
	var want []string
	for i := range 3 * pageLen / 2 {
		want = append(want, fmt.Sprint(i*7919%1000))
		m.write(want[i], "")
	}
	dir := m.open("", os.O_RDONLY)
	var got []string
	for {
		names, _ := dir.Readdirnames(1)
		if len(names) == 0 {
			break
		}
		got = append(got, names[0])
		switch len(got) % 3 {
		case 0:
			m.ok(os.Remove(m.at(names[0])))
		case 1:
			m.ok(m.rename(names[0], names[0]+"x", 0))
		case 2:
			m.write("new", "")
			m.ok(m.rename("new", names[0], 0))
		}
	}
	equalLists(t, got, want...)
}

func TestDotDotFollowsAMove(t *testing.T) {
	m := mount(t, "")
	m.mkdir("a", "b", "a/d")
	dotDot := func(name string) file.Number {
		const dotLen = 24
		buf := make([]byte, 1024)
		fd := int(m.open(name, os.O_RDONLY).Fd())
		_, err := unix.Getdents(fd, buf)
		m.ok(err)
		_, err = unix.Getdents(fd, nil) // reaching the end completes the kernel's cache
		m.ok(err)
		return file.Number(binary.NativeEndian.Uint64(buf[dotLen:]))
	}
	equal(t, dotDot("a/d"), m.number("a"))
	m.ok(m.rename("a/d", "b/d", 0))
	equal(t, dotDot("b/d"), m.number("b"))
}

func TestOrphans(t *testing.T) {
	m := mount(t, "")
	m.write("a", "still here")
	a, n := m.open("a", os.O_RDWR), m.number("a")
	m.ok(os.Remove(m.at("a")))
	_, err := a.WriteAt([]byte("S"), 0)
	m.ok(err)
	if m.try(order{Verb: "path", Number: n}).Error == "" {
		t.Fatal("an orphan has a path")
	}
	kept, lost := m.open("", unix.O_TMPFILE|os.O_RDWR), m.open("", unix.O_TMPFILE|os.O_RDWR)
	_, err = kept.WriteString("kept")
	m.ok(err)
	m.ok(unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", kept.Fd()), unix.AT_FDCWD, m.at("b"), unix.AT_SYMLINK_FOLLOW))
	data, err := os.ReadFile(fmt.Sprint("/proc/self/fd/", a.Fd()))
	m.ok(err)
	equal(t, string(data), "Still here")
	equal(t, m.ask("files", "").Count, 3)

	m.ask("save", "")
	m.ok(errors.Join(a.Close(), kept.Close(), lost.Close()))
	m.eventually(func() bool { return m.ask("files", "").Count == 1 })

	// Go back to what a power cut would have left.
	m.ask("unmount", "")
	m.ask("restore", "")
	m.ask("mount", "ro")
	equal(t, m.ask("files", "").Count, 3)
	m.remount("")
	equal(t, m.ask("files", "").Count, 1)
	equal(t, m.read("b"), "kept")
}

func TestFileHandles(t *testing.T) {
	needRoot(t)
	m := mount(t, "")
	m.mkdir("a", "a/b")
	m.write("a/b/f", "data")
	m.write("gone", "")
	handles := map[string]unix.FileHandle{}
	for _, name := range []string{"a/b", "a/b/f", "gone"} {
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, m.at(name), 0)
		m.ok(err)
		handles[name] = handle
	}
	m.ok(os.Remove(m.at("gone")))
	m.ok(m.rename("a", "c", 0))
	m.remount("")
	root := int(m.open("", os.O_RDONLY).Fd())
	for name, want := range map[string]string{"a/b": "c/b", "a/b/f": "c/b/f"} {
		fd, err := unix.OpenByHandleAt(root, handles[name], unix.O_RDONLY)
		m.ok(err)
		var st unix.Stat_t
		m.ok(errors.Join(unix.Fstat(fd, &st), unix.Close(fd)))
		equal(t, st.Ino, m.stat(want).Ino)
	}
	_, err := unix.OpenByHandleAt(root, handles["gone"], unix.O_RDONLY)
	m.fails(err, unix.ESTALE)
}

func TestOverlayUpperLayer(t *testing.T) {
	needRoot(t)
	m := mount(t, "")
	m.mkdir("lower", "lower/d", "upper", "work")
	m.write("lower/d/f", "")
	m.write("lower/old", "data")
	merged := t.TempDir()
	err := unix.Mount("overlay", merged, "overlay", 0,
		fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", m.at("lower"), m.at("upper"), m.at("work")))
	if errors.Is(err, unix.ENODEV) {
		t.Skip("the kernel has no overlayfs")
	}
	m.ok(err)
	t.Cleanup(func() { m.ok(unix.Unmount(merged, 0)) })
	m.ok(os.Rename(merged+"/old", merged+"/new"))
	m.ok(os.RemoveAll(merged + "/d"))
	m.ok(os.Mkdir(merged+"/d", 0o755))
	equal(t, m.read("upper/new"), "data")
	equal(t, m.stat("upper/old").Mode, unix.S_IFCHR)
	equal(t, m.xattr("upper/d", "trusted.overlay.opaque"), "y")
}

func TestRacingChanges(t *testing.T) {
	m := mount(t, "")
	m.ask("strict", "off")
	var workers sync.WaitGroup
	for seed := range uint64(6) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 700 {
				if err := m.randomChange(random); errors.Is(err, unix.EIO) {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
	workers.Wait()
	m.ask("check", "")
	for _, name := range m.list("") {
		m.ok(os.RemoveAll(m.at(name)))
	}
	m.ask("unmount", "")
	equal(t, m.ask("files", "").Count, 0)
}

func (m *mounted) randomChange(random *rand.Rand) error {
	name := func() string {
		return fmt.Sprintf("%d/%d/%d", random.IntN(4), random.IntN(3), random.IntN(2))[:1+2*random.IntN(3)]
	}
	switch random.IntN(9) {
	case 0, 1:
		return os.Mkdir(m.at(name()), 0o755)
	case 2:
		return os.WriteFile(m.at(name()), make([]byte, random.IntN(9000)), 0o644)
	case 3:
		return os.Link(m.at(name()), m.at(name()))
	case 4:
		return m.rename(name(), name(), 0)
	case 5:
		return m.rename(name(), name(), unix.RENAME_EXCHANGE)
	case 6:
		return m.setXattr(name(), "user.a", strings.Repeat("v", random.IntN(5000)))
	case 7:
		_, err := os.ReadDir(m.at(name()))
		return err
	}
	return os.Remove(m.at(name()))
}
