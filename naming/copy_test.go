package naming

import (
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func copyRange(from, to *os.File, off, at int64, n int) (int, error) {
	return unix.CopyFileRange(int(from.Fd()), &off, int(to.Fd()), &at, n, 0)
}

func TestCopiesMatchAModel(t *testing.T) {
	m := mount(t, "")
	names, models := []string{"a", "b", "packed"}, make([][]byte, 3)
	var files []*os.File
	for _, name := range names {
		files = append(files, m.open(name, os.O_CREATE|os.O_RDWR))
	}
	m.ok(m.setXattr("packed", "user.loris.compress", "zstd"))
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	pick := func(blocks int) int {
		return random.IntN(blocks)*block + []int{0, 0, 100, random.IntN(block)}[random.IntN(4)]
	}
	for range 1500 {
		from, to, off, at, n := random.IntN(3), random.IntN(3), pick(8), pick(8), 1+pick(8)
		data := make([]byte, n)
		switch random.IntN(5) {
		case 0:
			m.ok(files[to].Truncate(int64(at)))
			models[to] = append(models[to], make([]byte, at)...)[:at]
			continue
		case 1:
			_, _ = source.Read(data)
			_, err := files[to].WriteAt(data, int64(at))
			m.ok(err)
		default:
			data = data[:copy(data, models[from][min(off, len(models[from])):])]
			if len(data) == 0 || from == to && max(off, at) < min(off, at)+len(data) {
				continue
			}
			done, err := copyRange(files[from], files[to], int64(off), int64(at), n)
			m.ok(err)
			equal(t, done, len(data))
		}
		models[to] = append(models[to], make([]byte, max(0, at+len(data)-len(models[to])))...)
		copy(models[to][at:], data)
		m.ok(unix.Fadvise(int(files[to].Fd()), 0, 0, unix.FADV_DONTNEED))
		equal(t, m.read(names[to]), string(models[to]))
	}
}

func TestCopiesShareAllThatTheyCan(t *testing.T) {
	m := mount(t, "")
	const size = 10*block + 100
	m.write("f", strings.Repeat("x", size))
	m.ask("snapshot", "s")
	for _, c := range []struct {
		from, compress  string
		off, at, target int64
		shared          int
	}{
		{"f", "none", 0, 0, 0, 11},
		{".snapshots/s/f", "none", 0, 0, 0, 11},
		{"f", "none", block, 5 * block, 0, 10},
		{"f", "none", 0, 0, size + 1, 10},
		{"f", "none", 7, block + 7, 0, 10},
		{"f", "none", 7, 8, 0, 0},
		{"f", "zstd", 0, 0, 0, 0},
	} {
		to := m.open("", unix.O_TMPFILE|os.O_RDWR)
		m.ok(errors.Join(to.Truncate(c.target), unix.Fsetxattr(int(to.Fd()), "user.loris.compress", []byte(c.compress), 0)))
		n, err := copyRange(m.open(c.from, os.O_RDONLY), to, c.off, c.at, 1<<40)
		m.ok(err)
		if shared := m.ask("shared", "").Count; n != size-int(c.off) || shared != c.shared {
			t.Errorf("%+v: copied %d bytes, and shared %d blocks", c, n, shared)
		}
	}
}

func TestACopyKeepsHolesAndIsAWrite(t *testing.T) {
	needRoot(t)
	for _, compress := range []string{"none", "zstd"} {
		m := mount(t, "allow_other")
		from, to := m.open("from", os.O_CREATE|os.O_RDWR), m.open("to", os.O_CREATE|os.O_RDWR)
		_, err := from.WriteAt([]byte("end"), 3*maxCopy/2)
		m.ok(errors.Join(err, m.setXattr("to", "user.loris.compress", compress), unix.Chmod(m.at("to"), 0o4777)))
		m.ok(unix.UtimesNano(m.at("to"), make([]unix.Timespec, 2)))
		var counts [2]int
		m.ok(as(nobody, func() (err error) {
			counts[0], err = copyRange(from, to, 0, 0, 2*maxCopy)
			if err == nil {
				counts[1], err = copyRange(from, to, maxCopy, maxCopy, maxCopy)
			}
			return err
		}))
		equal(t, counts, [2]int{maxCopy, maxCopy/2 + 3})
		if st := m.stat("to"); st.Blocks != block/sectorSize || st.Mode&0o7777 != 0o777 || st.Mtim.Sec == 0 {
			t.Errorf("with compress=%s, the copy is %+v", compress, st)
		}
	}
}
