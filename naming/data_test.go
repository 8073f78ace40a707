package naming

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
)

const block = file.BlockSize

func TestDataMatchesAModel(t *testing.T) {
	m := mount(t, "")
	f := m.open("f", os.O_CREATE|os.O_RDWR)
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	var model []byte
	grow := func(size int) { model = append(model, make([]byte, max(0, size-len(model)))...) }
	for range 400 {
		off, n := random.IntN(20*block), 1+random.IntN(3*block)
		fallocate := func(mode uint32) { m.ok(unix.Fallocate(int(f.Fd()), mode, int64(off), int64(n))) }
		switch random.IntN(8) {
		case 0:
			m.ok(f.Truncate(int64(off)))
			grow(off)
			model = model[:off]
		case 1:
			fallocate(unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE)
			clear(model[min(off, len(model)):min(off+n, len(model))])
		case 2:
			fallocate(unix.FALLOC_FL_ZERO_RANGE)
			grow(off + n)
			clear(model[off : off+n])
		case 3:
			fallocate(0)
			grow(off + n)
		case 4:
			fallocate(unix.FALLOC_FL_KEEP_SIZE)
		default:
			grow(off + n)
			_, _ = source.Read(model[off : off+n])
			_, err := f.WriteAt(model[off:off+n], int64(off))
			m.ok(err)
		}
		m.ok(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
		equal(t, m.read("f"), string(model))
	}
	m.fails(unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_COLLAPSE_RANGE, 0, block), unix.EOPNOTSUPP)
}

func TestHolesAndLimits(t *testing.T) {
	m := mount(t, "")
	f := m.open("f", os.O_CREATE|os.O_RDWR)
	_, err := f.WriteAt(make([]byte, block+1), 2*block)
	m.ok(err)
	m.ok(f.Truncate(10*block + 5))
	equal(t, m.stat("f").Blocks, 2*block/sectorSize)
	for _, c := range []struct {
		whence     int
		from, want int64
	}{
		{unix.SEEK_DATA, 0, 2 * block}, {unix.SEEK_DATA, 2*block + 9, 2*block + 9},
		{unix.SEEK_HOLE, 9, 9}, {unix.SEEK_HOLE, 2 * block, 4 * block},
	} {
		got, err := f.Seek(c.from, c.whence)
		m.ok(err)
		equal(t, got, c.want)
	}
	_, err = f.Seek(4*block, unix.SEEK_DATA)
	m.fails(err, unix.ENXIO)

	_, err = f.WriteAt([]byte("x"), file.MaxSize-2)
	m.ok(err)
	end, err := f.Seek(file.MaxSize-2, unix.SEEK_HOLE)
	m.ok(err)
	equal(t, end, file.MaxSize-1)
	_, err = f.WriteAt([]byte("x"), file.MaxSize)
	m.fails(err, unix.EFBIG)
	m.fails(f.Truncate(file.MaxSize+1), unix.EFBIG)
	m.ok(unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, math.MaxInt64))
	equal(t, m.stat("f").Blocks, 0)
}

func TestMmapAndCopy(t *testing.T) {
	m := mount(t, "")
	want := bytes.Repeat([]byte("0123456"), maxRequest/3)
	f, g := m.open("f", os.O_CREATE|os.O_RDWR), m.open("g", os.O_CREATE|os.O_RDWR)
	m.ok(f.Truncate(int64(len(want))))
	mapped, err := unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	m.ok(err)
	copy(mapped, want)
	m.ok(unix.Munmap(mapped))
	_, err = g.ReadFrom(f) // copy_file_range
	m.ok(errors.Join(err, f.Close(), g.Close()))
	m.remount("")
	equal(t, m.read("f"), string(want))
	equal(t, m.read("g"), string(want))
}

func TestTimes(t *testing.T) {
	m := mount(t, "")
	m.write("f", "data")
	old, far := unix.Timespec{Sec: -1 << 40, Nsec: 999_999_999}, unix.Timespec{Sec: 1 << 50, Nsec: 1}
	m.ok(unix.UtimesNano(m.at("f"), []unix.Timespec{old, far}))
	m.remount("")
	m.read("f")
	equal(t, m.stat("f").Atim, old)
	equal(t, m.stat("f").Mtim, far)

	m.ok(os.Truncate(m.at("f"), 2))
	m.remount("relatime")
	before := m.stat("f")
	equal(t, before.Mtim, before.Ctim)
	m.read("f")
	after := m.stat("f")
	if after.Atim == old || after.Ctim != before.Ctim {
		t.Fatalf("a read under relatime changed %v to %v", before, after)
	}
	m.remount("relatime")
	m.read("f")
	equal(t, m.stat("f").Atim, after.Atim)
}

func TestFullPool(t *testing.T) {
	m := mount(t, "")
	m.write("big", strings.Repeat("x", 3*block))
	var before, after unix.Statfs_t
	m.ok(unix.Statfs(m.dir, &before))
	equal(t, before.Blocks-before.Bavail, 3)
	m.ask("fault", "full")
	m.fails(os.WriteFile(m.at("big"), []byte("x"), 0), unix.ENOSPC)
	m.fails(os.Mkdir(m.at("d"), 0o755), unix.ENOSPC)
	m.ok(os.Remove(m.at("big")))
	m.eventually(func() bool { return os.Mkdir(m.at("d"), 0o755) == nil })
	m.ok(unix.Statfs(m.dir, &after))
	equal(t, after.Bavail, after.Blocks)
}

func TestFailuresGiveEIO(t *testing.T) {
	m := mount(t, "")
	m.write("f", "data")
	for _, fault := range []string{"panic", "device"} {
		m.ask("fault", fault)
		m.fails(m.rename("f", "g", 0), unix.EIO)
		m.fails(unix.Unlink(m.at("f")), unix.EIO)
		m.fails(os.Truncate(m.at("f"), 0), unix.EIO)
	}
	f := m.open("f", os.O_RDONLY)
	m.fails(f.Sync(), unix.EIO)
	m.ok(f.Close())
	m.ask("fault", "")
	m.ok(m.rename("f", "g", 0))
	m.remount("")
	equal(t, m.read("g"), "data")
}
