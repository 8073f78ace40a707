package tests

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// busySeconds returns the processor time that the whole machine has used.
func busySeconds(b *testing.B) (seconds float64) {
	stat, err := os.ReadFile("/proc/stat")
	must(b, err)
	for _, field := range []int{1, 2, 3, 6, 7} { // user, nice, system, and two for interrupts
		ticks, _ := strconv.ParseFloat(strings.Fields(string(stat))[field], 64)
		seconds += ticks / 100
	}
	return seconds
}

// scatterer returns a function that reads or writes a random block of a file, past the kernel's cache.
func (p *pool) scatterer(name string, write bool) func() {
	f, err := os.OpenFile(p.path(name), os.O_RDWR|unix.O_DIRECT, 0)
	must(p.t, err)
	p.t.Cleanup(func() { _ = f.Close() })
	info, err := f.Stat()
	must(p.t, err)
	block, transfer := make([]byte, 4096), f.ReadAt
	if write {
		transfer = f.WriteAt
	}
	return func() {
		if _, err := transfer(block, rand.Int64N(info.Size()/4096)*4096); err != nil {
			p.t.Error(err)
		}
	}
}

// meanwhile repeats some work in the background, until stop is called.
func meanwhile(work ...func()) (stop func() (calls int64)) {
	var stopped atomic.Bool
	var count atomic.Int64
	var running sync.WaitGroup
	for _, call := range work {
		running.Go(func() {
			for ; !stopped.Load(); count.Add(1) {
				call()
			}
		})
	}
	return func() int64 {
		stopped.Store(true)
		running.Wait()
		return count.Load()
	}
}

func BenchmarkSixteenClients(b *testing.B) {
	const spell = 3 * time.Second
	p := newPool(b, "a,class=ssd,size=4G", "b,class=ssd,size=4G").mount()
	for i := range 16 {
		must(b, os.Mkdir(p.path(fmt.Sprint(i)), 0o755))
	}
	p.write("large", 768*mib)
	p.remount("--cache", "32M")
	for _, work := range []struct {
		name   string
		client func(i int) func()
	}{
		{"read", func(int) func() { return p.scatterer("large", false) }},
		{"create", func(i int) func() {
			return func() {
				if err := os.WriteFile(p.path(fmt.Sprint(i, "/", rand.Uint64())), []byte("data"), 0o644); err != nil {
					b.Error(err)
				}
			}
		}},
	} {
		for _, count := range []int{1, 16} {
			var clients []func()
			for i := range count {
				clients = append(clients, work.client(i))
			}
			before, stop := busySeconds(b), meanwhile(clients...)
			time.Sleep(spell)
			b.Logf("%s, %d clients: %.0f a second on %.2f cores", work.name, count, float64(stop())/spell.Seconds(), (busySeconds(b)-before)/spell.Seconds())
		}
	}
}

// latencies calls work about once a millisecond, and describes how long it takes.
func latencies(spell time.Duration, work func()) string {
	var ms []float64
	for start := time.Now(); time.Since(start) < spell; time.Sleep(time.Millisecond) {
		ms = append(ms, 1000*timed(work))
	}
	slices.Sort(ms)
	return fmt.Sprintf("median %.2f ms, p99 %.2f ms, longest %.1f ms", ms[len(ms)/2], ms[len(ms)*99/100], ms[len(ms)-1])
}

// BenchmarkBesideADisk times a client of an SSD while others wait for an emulated disk.
// Each spell of writes spans two checkpoints, which have the disk flush scattered writes.
func BenchmarkBesideADisk(b *testing.B) {
	p := newPool(b, "--raid", "none", "a,class=ssd,size=2G", "b,class=ssd,size=2G", "disk,class=hdd,size=8G,emulate=hdd").mount("--cache", "64M")
	p.ok("tier", "set", "tank", "policy=off")
	must(b, os.Mkdir(p.path("slow"), 0o755))
	p.ok("policy", "set", p.path("slow"), "tier=hdd")
	p.write("fast", 512*mib)
	p.write("slow/file", 256*mib)
	p.remount("--cache", "64M")
	read, write, scatter := p.scatterer("fast", false), p.scatterer("fast", true), p.scatterer("slow/file", true)
	b.Log("reads alone: ", latencies(3*time.Second, read))
	stop := meanwhile(slices.Repeat([]func(){p.scatterer("slow/file", false)}, 8)...)
	b.Log("reads beside eight readers of the disk: ", latencies(3*time.Second, read))
	stop()
	b.Log("writes alone: ", latencies(11*time.Second, write))
	stop = meanwhile(func() { scatter(); time.Sleep(5 * time.Millisecond) })
	b.Log("writes beside a writer of the disk: ", latencies(11*time.Second, write))
	stop()
	stop = meanwhile(func() {
		if err := os.WriteFile(p.path("slow/stream"), make([]byte, 256*mib), 0o644); err != nil {
			b.Error(err)
		}
	})
	b.Log("reads beside a stream that saturates the disk: ", latencies(3*time.Second, read))
	b.Log("writes beside that stream: ", latencies(11*time.Second, write))
	stop()
}
