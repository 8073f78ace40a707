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

var mostFiles = flag.Int("most", 10_000_000, "the files in the largest pool of BenchmarkScale")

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
	perFolder, files int
	scattered        bool // the names come in no order
	peak             float64
}

func (f *forest) folder(n int) string { return f.path(fmt.Sprint(n / f.perFolder)) }

func (f *forest) name(n int) string {
	if f.scattered {
		return fmt.Sprintf("%s/%08x.dat", f.folder(n), uint32(n)*2654435761)
	}
	return fmt.Sprintf("%s/%d.dat", f.folder(n), n)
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

func newForest(b *testing.B, files, perFolder int, scattered bool) *forest {
	f := &forest{pool: newPool(b, "a,class=ssd,size=16G", "b,class=ssd,size=16G").mount(), perFolder: perFolder, scattered: scattered}
	f.skipCheck = true
	var peaks []float64
	for quarter := range 4 {
		f.grow(files*(quarter+1)/4 - f.files)
		peaks = append(peaks, f.peakMiB())
	}
	b.Logf("after each quarter of %d files in one mount, the daemon has taken at most %.0f MiB", files, peaks)
	f.cold()
	return f
}

// sample is the files that each measurement takes.
const sample = 10_000

func (f *forest) create() {
	f.grow(sample)
	must(f.t, withFile(f.name(f.files-1), os.O_RDONLY, (*os.File).Sync))
}

func (f *forest) lookUp() {
	var st unix.Stat_t
	for range sample {
		must(f.t, unix.Lstat(f.name(rand.IntN(f.files)), &st))
	}
}

func (f *forest) list() {
	for listed := 0; listed < sample; {
		must(f.t, withFile(f.folder(rand.IntN(f.files)), os.O_RDONLY, func(folder *os.File) error {
			names, err := folder.Readdirnames(sample - listed)
			listed += len(names)
			return err
		}))
	}
}

// compare times a forest in turn with a smaller one, each from a fresh mount that
// has looked up its folders.
func (f *forest) compare(base *forest) {
	f.t.Logf("%d files, %d to a folder, against %d and %d:", f.files, f.perFolder, base.files, base.perFolder)
	for i, work := range []func(*forest){(*forest).create, (*forest).lookUp, (*forest).list} {
		var seconds [2][]float64
		for range 5 {
			for k, each := range []*forest{f, base} {
				each.cold()
				for n := 0; n < each.files; n += each.perFolder { // or the kernel would know more of the fewer folders
					each.stat(fmt.Sprint(n / each.perFolder))
				}
				seconds[k] = append(seconds[k], timed(func() { work(each) }))
			}
		}
		own, other := median(seconds[0])/sample*1e6, median(seconds[1])/sample*1e6
		f.t.Logf("%s: %.1f µs against %.1f, or %.2f times", []string{"create", "lookup", "list"}[i], own, other, own/other)
	}
	f.umount()
	mount := timed(func() { f.mount() })
	for range 1000 { // for the intent log to hold
		f.grow(1)
		must(f.t, withFile(f.name(f.files-1), os.O_RDONLY, (*os.File).Sync))
	}
	f.kill()
	f.t.Logf("mount %.2f s, and after a kill %.2f s; at most %.0f MiB", mount, timed(func() { f.mount() }), f.peak)
}

func BenchmarkScale(b *testing.B) {
	tenth := *mostFiles / 10
	against := func(name string, files, perFolder int, scattered bool) {
		b.Run(name, func(b *testing.B) {
			newForest(b, files, perFolder, scattered).compare(newForest(b, tenth, 1000, scattered))
		})
	}
	against("many-folders", *mostFiles, 1000, true)
	against("one-folder-numbered", tenth, *mostFiles, false)
	against("one-folder-scattered", tenth, *mostFiles, true)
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
