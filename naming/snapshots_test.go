package naming

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSnapshotsComeAndGoAtOnce(t *testing.T) {
	m := mount(t, "")
	missing := func(name string) {
		t.Helper()
		_, err := os.Lstat(m.at(name))
		m.fails(err, unix.ENOENT)
	}
	var numbers []uint64
	for _, text := range []string{"first", "second"} {
		m.write("f", text)
		equalLists(t, m.list(".snapshots"))
		missing(".snapshots/s")
		m.ask("snapshot", "s")
		m.write("f", "later")
		equalLists(t, m.list(".snapshots"), "s")
		equal(t, m.stat(".snapshots").Nlink, 3)
		equal(t, m.read(".snapshots/s/f"), text)
		numbers = append(numbers, m.stat(".snapshots/s/f").Ino)
		held := m.open(".snapshots/s/f", os.O_RDONLY|unix.O_DIRECT)
		m.ask("destroy", "s")
		missing(".snapshots/s/f")
		_, err := held.Read(make([]byte, block))
		m.fails(err, unix.ESTALE)
	}
	equalLists(t, numbers, 1<<slotShift|m.stat("f").Ino, 2<<slotShift|m.stat("f").Ino)
	equalLists(t, m.list(""), "f")
}

func TestManySnapshotsAreListedInOrder(t *testing.T) {
	m := mount(t, "")
	var names []string
	for i := range 300 {
		names = append(names, fmt.Sprint(300-i))
		m.ask("snapshot", names[i])
	}
	equalLists(t, m.list(".snapshots"), names...)
}

func TestSnapshotsRefuseEveryChange(t *testing.T) {
	m := mount(t, "relatime")
	m.mkdir("d", "empty")
	m.write("d/f", "data")
	m.ok(errors.Join(m.setXattr("d/f", "user.a", "b"), os.Symlink("d/f", m.at("link"))))
	m.ask("snapshot", "s")
	m.ask("calls", "")
	const s = ".snapshots/s/"
	before, f := m.stat(s+"d/f"), m.open(s+"d/f", os.O_RDWR)
	_, written := f.WriteString("x")
	_, copied := unix.CopyFileRange(int(m.open("d/f", os.O_RDONLY).Fd()), nil, int(f.Fd()), nil, 4, 0)
	_, unnamed := os.OpenFile(m.at(s), unix.O_TMPFILE|os.O_RDWR, 0o600)
	for i, err := range []error{
		written, copied, unnamed, f.Truncate(0), f.Chmod(0), unix.Fallocate(int(f.Fd()), 0, 0, block),
		os.WriteFile(m.at(s+"new"), nil, 0o644), os.Mkdir(m.at(".snapshots/new"), 0o755), os.Symlink("x", m.at(s+"new")),
		unix.Unlink(m.at(s + "d/f")), unix.Rmdir(m.at(s + "empty")), unix.Rmdir(m.at(".snapshots/s")), unix.Rmdir(m.at(".snapshots")),
		os.Link(m.at(s+"d/f"), m.at("new")), os.Link(m.at("d/f"), m.at(s+"new")), os.Chmod(m.at(".snapshots"), 0),
		m.rename(s+"d/f", "new", 0), m.rename("d/f", s+"new", 0), m.rename(".snapshots/s", ".snapshots/t", 0),
		m.rename(".snapshots", "new", 0), m.rename("empty", ".snapshots", 0), m.rename("d", ".snapshots", unix.RENAME_EXCHANGE),
		m.setXattr(s+"d/f", "user.a", "c"), m.setXattr(s+"d/f", "user.loris.raid", "none"), m.setXattr(".snapshots", "user.a", "c"),
		unix.Removexattr(m.at(s+"d/f"), "user.a"),
	} {
		if !errors.Is(err, unix.EROFS) {
			t.Errorf("change %d: got %v, want EROFS", i, err)
		}
	}
	m.fails(os.Mkdir(m.at(".snapshots"), 0o755), unix.EEXIST)
	m.ok(errors.Join(f.Sync(), unix.Statfs(m.at(".snapshots"), new(unix.Statfs_t))))
	equal(t, m.read(s+"link")+m.xattr(s+"d/f", "user.a")+m.xattr(s+"d/f", "user.loris.raid")+m.xattrs(".snapshots"), "databnone")
	equalLists(t, m.list(s), "d", "empty", "link")
	equal(t, m.stat(s+"d/f"), before)
	equal(t, m.ask("calls", "").Count, 0)
	m.mkdir("d/.snapshots") // the name is free below the root
}

func TestStoresThroughAMappingDoNotStayInASnapshot(t *testing.T) {
	m := mount(t, "")
	m.write("f", "data")
	m.ask("snapshot", "s")
	mapped, err := unix.Mmap(int(m.open(".snapshots/s/f", os.O_RDWR).Fd()), 0, 4, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	m.ok(err)
	copy(mapped, "oops")
	refusal := unix.Msync(mapped, unix.MS_SYNC)
	m.ok(unix.Munmap(mapped))
	m.fails(refusal, unix.EROFS)
	m.eventually(func() bool { return m.read(".snapshots/s/f") == "data" })
}

func TestSnapshotsKeepPermissions(t *testing.T) {
	needRoot(t)
	m := mount(t, "allow_other")
	for _, name := range []string{"secret", "granted"} {
		m.ok(os.WriteFile(m.at(name), []byte("data"), 0o600))
	}
	// user::rw- user:nobody:r-- group::--- mask::r-- other::---
	const none = "\xff\xff\xff\xff"
	m.ok(m.setXattr("granted", accessACLName, "\x02\x00\x00\x00"+"\x01\x00\x06\x00"+none+"\x02\x00\x04\x00\xfe\xff\x00\x00"+
		"\x04\x00\x00\x00"+none+"\x10\x00\x04\x00"+none+"\x20\x00\x00\x00"+none))
	m.ask("snapshot", "s")
	m.ok(errors.Join(os.Chmod(m.at("secret"), 0o644), os.Chmod(m.at("granted"), 0o600)))
	read := func(name string) error {
		return as(nobody, func() error { _, err := os.ReadFile(m.at(".snapshots/s/" + name)); return err })
	}
	m.fails(read("secret"), unix.EACCES)
	m.ok(read("granted"))
}

func TestFileHandlesIntoSnapshots(t *testing.T) {
	needRoot(t)
	m := mount(t, "")
	m.mkdir("a", "a/b")
	m.write("a/b/f", "data")
	m.ask("snapshot", "s")
	open := func(handle unix.FileHandle) (st unix.Stat_t, err error) {
		root := m.open("", os.O_RDONLY)
		fd, err := unix.OpenByHandleAt(int(root.Fd()), handle, unix.O_RDONLY)
		m.ok(root.Close())
		if err == nil {
			err = errors.Join(unix.Fstat(fd, &st), unix.Close(fd))
		}
		return st, err
	}
	var handle unix.FileHandle
	for _, name := range []string{".snapshots/s", ".snapshots/s/a/b", ".snapshots/s/a/b/f"} {
		var err error
		handle, _, err = unix.NameToHandleAt(unix.AT_FDCWD, m.at(name), 0)
		m.ok(err)
		m.remount("")
		st, err := open(handle)
		m.ok(err)
		equal(t, st.Ino, m.stat(name).Ino)
	}
	m.ask("destroy", "s")
	m.ask("snapshot", "s")
	m.remount("")
	_, err := open(handle)
	m.fails(err, unix.ESTALE)
}
