package tests

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

var mostFiles = flag.Int("most", 10_000_000, "the files that BenchmarkScale ends with")

// peakMiB returns the most memory that the daemon has had.
func (p *pool) peakMiB() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.daemon.Process.Pid))
	must(p.t, err)
	kib, _ := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	return kib / 1024
}

// forest is numbered files, in folders of a fixed size.
type forest struct {
	*pool
	root             string
	perFolder, files int
	peak             float64
}

func (f *forest) folder(n int) string { return f.path(fmt.Sprint(f.root, "/", n/f.perFolder)) }

// name scatters the files over their folder's order of names.
func (f *forest) name(n int) string {
	return fmt.Sprintf("%s/%08x.dat", f.folder(n), uint32(n)*2654435761)
}

// grow adds files, of which one in 64 has data.
func (f *forest) grow(count int) {
	for end := f.files + count; f.files < end; f.files++ {
		if f.files%f.perFolder == 0 {
			must(f.t, os.MkdirAll(f.folder(f.files), 0o755))
		}
		if f.files%64 == 0 {
			must(f.t, os.WriteFile(f.name(f.files), []byte("some data"), 0o644))
		} else {
			must(f.t, unix.Mknod(f.name(f.files), unix.S_IFREG|0o644, 0))
		}
	}
}

// cold empties all caches, the kernel's too.
func (f *forest) cold() {
	f.peak = max(f.peak, f.peakMiB())
	f.remount()
}

func (f *forest) growTo(files int) {
	for f.files < files {
		f.grow(min(files-f.files, 500_000))
		f.cold()
	}
}

// costs returns the microseconds that a file takes to create, look up and list, from a cold start.
func (f *forest) costs() (create, lookup, list float64) {
	const count = 20_000
	each := func(work func()) float64 {
		var seconds []float64
		for range 3 {
			f.cold()
			seconds = append(seconds, timed(work))
		}
		return median(seconds) / count * 1e6
	}
	create = each(func() {
		f.grow(count)
		must(f.t, withFile(f.name(f.files-1), os.O_RDONLY, (*os.File).Sync))
	})
	lookup = each(func() {
		var st unix.Stat_t
		for range count {
			must(f.t, unix.Lstat(f.name(rand.IntN(f.files)), &st))
		}
	})
	list = each(func() {
		for listed := 0; listed < count; {
			must(f.t, withFile(f.folder(rand.IntN(f.files)), os.O_RDONLY, func(folder *os.File) error {
				names, err := folder.Readdirnames(count - listed)
				listed += len(names)
				return err
			}))
		}
	})
	return create, lookup, list
}

// BenchmarkScale compares a tenth of the files with all of them, and with a tenth in one folder.
func BenchmarkScale(b *testing.B) {
	f := &forest{pool: newPool(b, "a,class=ssd,size=16G", "b,class=ssd,size=16G").mount(), root: "many", perFolder: 1000}
	f.skipCheck = true
	report := func(stage string) {
		create, lookup, list := f.costs()
		f.umount()
		mount := timed(func() { f.mount() })
		for i := range 2000 { // for the intent log to hold
			f.write(fmt.Sprint(stage, "/", i), 100)
			must(b, withFile(f.path(fmt.Sprint(stage, "/", i)), os.O_RDONLY, (*os.File).Sync))
		}
		f.kill()
		b.Logf("%s: create %.0f µs, lookup %.0f µs, list %.1f µs; mount %.2f s, after a kill %.2f s; peak %.0f MiB",
			stage, create, lookup, list, mount, timed(func() { f.mount() }), f.peak)
	}
	f.growTo(*mostFiles / 10)
	report("a tenth")
	many := *f
	f.root, f.perFolder, f.files = "one", *mostFiles, 0
	f.growTo(*mostFiles / 10)
	report("a tenth in one folder")
	many.peak, *f = f.peak, many
	f.growTo(*mostFiles * 9 / 10)
	report("all")
}

// BenchmarkHugeDevices keeps its images in memory, as ext4 has no files that large.
func BenchmarkHugeDevices(b *testing.B) {
	dir, err := os.MkdirTemp("/dev/shm", "loris")
	must(b, err)
	b.Cleanup(func() { must(b, os.RemoveAll(dir)) })
	var devices []string
	for i := range 4 {
		devices = append(devices, fmt.Sprintf("%s/%d,size=20TB,class=hdd", dir, i))
	}
	var p *pool
	b.ReportMetric(timed(func() { p = newPool(b, devices...) }), "s-create")
	p.mount().shell("dd if=/dev/zero of=mnt/file bs=1M count=512 conv=fsync")
	b.ReportMetric(p.peakMiB(), "MiB")
	p.umount()
	b.ReportMetric(timed(func() { p.mount() }), "s-mount")
}
