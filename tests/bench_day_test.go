package tests

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// The sizes of a working day. The database's busy tables are a seventh of it.
const (
	databaseMiB, busyMiB = 700, 100
	databasePage         = 16 << 10
	letters, letterSize  = 1000, 6000
	videos, videoMiB     = 5, 150
)

// workday is a small office's server: a database, letters, and videos that only the backup reads.
type workday struct {
	*pool
	rng  *rand.Rand
	busy []int // mebibytes of the database
	page []byte
}

func (d *workday) pickBusyTables() { d.busy = d.rng.Perm(databaseMiB)[:busyMiB] }

func (d *workday) onPages(count int, use func(f *os.File, offset int64) error) {
	must(d.t, withFile(d.path("database"), os.O_RDWR|syscall.O_DIRECT, func(f *os.File) (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = use(f, int64(d.busy[d.rng.IntN(busyMiB)]*mib+d.rng.IntN(mib/databasePage)*databasePage))
		}
		return err
	}))
}

func (d *workday) query(count int) {
	d.onPages(count, func(f *os.File, offset int64) error {
		_, err := f.ReadAt(d.page, offset)
		return err
	})
}

func (d *workday) commit(count int) {
	d.onPages(count, func(f *os.File, offset int64) error {
		if _, err := f.WriteAt(d.page, offset); err != nil {
			return err
		}
		return unix.Fdatasync(int(f.Fd()))
	})
}

// readAll reads a file, and has the kernel forget it, as a server with far more data than memory would.
func (d *workday) readAll(name string) {
	must(d.t, withFile(d.path(name), os.O_RDONLY, func(f *os.File) error {
		if _, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{f}, make([]byte, 128<<10)); err != nil {
			return err
		}
		return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
	}))
}

func (d *workday) readLetters() {
	for _, i := range d.rng.Perm(letters) {
		d.readAll(fmt.Sprint("letters/", i/1000, "/", i))
	}
}

func (d *workday) store(name string, mebibytes int) {
	d.shell(fmt.Sprintf("dd of=mnt/%s bs=1M count=%d iflag=fullblock conv=fsync < <(yes)", name, mebibytes))
}

func (d *workday) backUp() {
	d.readAll("database")
	for i := range videos {
		d.readAll(fmt.Sprint("video", i))
	}
	d.readLetters()
}

// run returns the seconds of the whole day, and a line on each part. All learning is counted.
func (d *workday) run() (total float64, parts string) {
	// Memory is far smaller than flash on a real server.
	restart := func() { d.remount("--cache", "64M") }
	d.store("database", databaseMiB)
	d.populate("letters", letters, letterSize)
	for i := range videos {
		d.store(fmt.Sprint("video", i), videoMiB)
	}
	d.pickBusyTables()
	var lines strings.Builder
	part := func(name string, work func()) {
		seconds := timed(work)
		total += seconds
		fmt.Fprintf(&lines, "\n%6.2f s  %s", seconds, name)
	}
	restart()
	part("5,000 queries, from a cold start", func() { d.query(5000) })
	part("the letters, twice", func() { d.readLetters(); d.readLetters() })
	part("500 commits", func() { d.commit(500) })
	part("a new video of 100 MiB", func() { d.store("new", 100) })
	part("a backup of everything", d.backUp)
	restart()
	part("2,000 queries after a restart", func() { d.query(2000) })
	part("the letters after a restart", d.readLetters)
	d.pickBusyTables()
	part("3,000 queries to other tables", func() { d.query(3000) })
	return total, lines.String()
}

// BenchmarkWorkingDay does the same day's work on emulated devices, with redundancy on and
// without any command. Flash is a tenth of the disks. It is compared with one large SSD that
// keeps a single copy, and with the disks alone.
func BenchmarkWorkingDay(b *testing.B) {
	const disks = " d1,size=1G,class=hdd,emulate=hdd d2,size=1G,class=hdd,emulate=hdd" +
		" d3,size=1G,class=hdd,emulate=hdd d4,size=1G,class=hdd,emulate=hdd"
	var onSSD float64
	for _, kind := range []struct{ name, devices string }{
		{"ssd-alone", "--raid none ssd,size=3G,class=ssd,emulate=ssd"},
		{"ssd-and-parity", "--raid parity:3+1 ssd,size=400M,class=ssd,emulate=ssd" + disks},
		{"two-ssds-and-mirrors", "ssd1,size=200M,class=ssd,emulate=ssd ssd2,size=200M,class=ssd,emulate=ssd" + disks},
		{"parity-alone", "--raid parity:3+1" + disks},
	} {
		b.Run(kind.name, func(b *testing.B) {
			day := workday{pool: newPool(b, strings.Fields(kind.devices)...).mount(), rng: rand.New(rand.NewPCG(1, 1)), page: pageBuffer(b, databasePage)}
			seconds, parts := day.run()
			if kind.name == "ssd-alone" {
				onSSD = seconds
			}
			b.Log(parts)
			b.ReportMetric(seconds, "s")
			if onSSD > 0 {
				b.ReportMetric(seconds/onSSD, "times-the-ssd")
			}
		})
	}
}
