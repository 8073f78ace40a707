package tests

// Things that have gone wrong for users of other pooling filesystems.

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func unmirrored(t *testing.T, disks string) *pool {
	return newPool(t, append(mixed(disks), "--raid", "none")...).mount()
}

func (p *pool) stat(name string) *syscall.Stat_t {
	p.t.Helper()
	info, err := os.Lstat(p.path(name))
	must(p.t, err)
	return info.Sys().(*syscall.Stat_t)
}

func (p *pool) usedBytes() (bytes int64) {
	for _, d := range p.status().Devices {
		bytes += d.Used
	}
	return bytes
}

func TestOpenFileMovesWhileItIsWritten(t *testing.T) {
	p := unmirrored(t, "128M")
	p.ok("tier", "set", "tank", "policy=off") // or the writes would land on the SSD
	data := p.write("log", 24*mib)
	f, err := os.OpenFile(p.path("log"), os.O_WRONLY, 0)
	must(t, err)
	stop := make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; err == nil; i++ {
			select {
			case <-stop:
				return
			default:
			}
			at := rand.IntN(len(data) - 100)
			_, err = f.WriteAt(data[at:at+copy(data[at:], fmt.Sprint("write number ", i))], int64(at))
		}
	})
	func() {
		defer writer.Wait()
		defer close(stop)
		for _, to := range []string{"hdd1", "hdd2", "ssd", "hdd2"} {
			if p.ok("migrate", p.path("log"), "--to", to); p.xattr("log", "devices") != to {
				t.Errorf("moved to %s, the file is on %s", to, p.xattr("log", "devices"))
			}
		}
	}()
	must(t, err)
	must(t, f.Close())
	p.remount()
	p.verify("log", data)
}

func TestHardLinksStayOneFileWhenMoved(t *testing.T) {
	p := unmirrored(t, "128M")
	data := p.write("a", 20*mib)
	must(t, os.Link(p.path("a"), p.path("b")))
	before := *p.stat("a")
	p.ok("migrate", p.path("b"), "--to", "hdd2")
	p.remount()
	if a, b := *p.stat("a"), *p.stat("b"); a != b || a.Ino != before.Ino || a.Nlink != 2 || a.Mtim != before.Mtim || a.Ctim != before.Ctim {
		t.Errorf("before %+v, after %+v and %+v", before, a, b)
	}
	if p.verify("a", data); p.usedBytes() > 22*mib || p.xattr("a", "devices") != "hdd2" {
		t.Errorf("the pool uses %d bytes, and the other name is on %s", p.usedBytes(), p.xattr("a", "devices"))
	}
}

func TestFileLargerThanAnyDevice(t *testing.T) {
	p := unmirrored(t, "160M")
	data := p.write("large", 300*mib)
	p.remount()
	p.verify("large", data)
}

func TestRsyncPreallocatesInPlace(t *testing.T) {
	p := newPool(t, mixed("128M")...).mount()
	data := make([]byte, 150*mib) // most of the pool, and more than any device
	for _, text := range []string{"first", "second"} {
		for at := 0; at < len(data); at += 999_999 {
			copy(data[at:], text)
		}
		must(t, os.WriteFile(p.image("source"), data, 0o644))
		p.run("rsync", "--preallocate", "--inplace", "--ignore-times", "source", p.path("copy"))
		p.remount()
		p.verify("copy", data)
	}
}

func TestSQLiteWithSeveralProcesses(t *testing.T) {
	p := newPool(t, mixed("128M")...).mount()
	p.run("sqlite3", p.path("db"), "pragma journal_mode=wal; create table t(who, n, pad); create index i on t(pad)")
	p.shell(`
		for who in 1 2 3 4; do
			for n in $(seq 150); do echo "insert into t values($who, $n, randomblob(900));"; done |
				sqlite3 -bail -cmd '.timeout 100000' mnt/db &
			writers+=($!)
		done
		for writer in "${writers[@]}"; do wait "$writer"; done`)
	p.remount()
	if got := p.run("sqlite3", p.path("db"), "pragma integrity_check; select count(*) from t"); got != "ok\n600\n" {
		t.Errorf("got %q", got)
	}
}

func TestSharedMappingOfASparseFile(t *testing.T) {
	p := newPool(t, mixed("128M")...).mount()
	want := make([]byte, 200*mib)
	must(t, withFile(p.path("torrent"), os.O_RDWR|os.O_CREATE, func(f *os.File) error {
		must(t, f.Truncate(int64(len(want))))
		mapped, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		must(t, err)
		r := rand.New(rand.NewPCG(1, 1))
		for i := range 1000 {
			at, piece := r.IntN(len(want)-16384), bytes.Repeat([]byte{byte(i) | 1}, 1+r.IntN(16384))
			copy(mapped[at:], piece)
			copy(want[at:], piece)
		}
		return unix.Munmap(mapped)
	}))
	p.remount()
	if p.verify("torrent", want); p.stat("torrent").Blocks*512 > 100*mib {
		t.Error("the file is no longer sparse")
	}
}

func TestInodeNumbersAreUniqueAndStable(t *testing.T) {
	p := unmirrored(t, "128M")
	for i := range 200 {
		p.write(fmt.Sprintf("%d/%d", i%7, i), i*100)
	}
	inodes := func() string { return p.shell(`find mnt -printf '%i %p\n' | sort -n`) }
	want, seen := inodes(), map[string]bool{}
	for line := range strings.Lines(want) {
		if number := strings.Fields(line)[0]; seen[number] {
			t.Fatalf("inode %s is there twice", number)
		} else {
			seen[number] = true
		}
	}
	p.ok("device", "add", "tank", "new,size=128M,class=ssd")
	p.ok("device", "remove", "tank", "ssd")
	p.umount()
	p.forget("new", "hdd2", "hdd1")
	if p.mount(); inodes() != want {
		t.Error("inode numbers have changed")
	}
}

func needRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		unavailable(t, "only root can do this")
	}
}

func TestUpperLayerOfOverlayfs(t *testing.T) {
	needRoot(t)
	p := newPool(t, mixed("128M")...).mount()
	p.shell(`mkdir -p lower/gone lower/dir merged mnt/upper mnt/work; touch lower/gone/x; echo old | tee lower/edited lower/renamed lower/deleted`)
	overlay := func(script string) string {
		must(t, unix.Mount("overlay", p.image("merged"), "overlay", 0,
			fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", p.image("lower"), p.path("upper"), p.path("work"))))
		defer func() { must(t, unix.Unmount(p.image("merged"), 0)) }()
		return p.shell("cd merged; " + script)
	}
	overlay(`echo new >>edited; mv renamed dir/moved; rm -r deleted gone; mkdir gone`)
	p.remount()
	if got := overlay(`find . | sort | xargs; cat edited`); got != ". ./dir ./dir/moved ./edited ./gone\nold\nnew\n" {
		t.Errorf("got %q", got)
	}
}

func TestFileHandleOpensAfterCacheDropAndMove(t *testing.T) {
	needRoot(t)
	p := unmirrored(t, "128M")
	data := p.write("dir/file", 100_000)
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, p.path("dir/file"), 0)
	must(t, err)
	p.ok("migrate", p.path("dir/file"), "--to", "hdd1")
	p.remount() // which drops this mount's caches, and no one else's
	must(t, withFile(p.mnt, os.O_RDONLY, func(root *os.File) error {
		fd, err := unix.OpenByHandleAt(int(root.Fd()), handle, unix.O_RDONLY|unix.O_CLOEXEC)
		must(t, err)
		f := os.NewFile(uintptr(fd), "handle")
		if got, err := io.ReadAll(f); err != nil || !bytes.Equal(got, data) {
			t.Errorf("read %d bytes: %v", len(got), err)
		}
		return f.Close()
	}))
}
