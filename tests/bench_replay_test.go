package tests

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// traceVariable names the SPC trace that BenchmarkTraceOnAMount plays.
const traceVariable = "LORIS_TRACE"

type tracedRequest struct {
	line         string
	disk         int
	offset, size int64
	write        bool
	seconds      float64
}

func readSPC(t testing.TB, path string) (requests []tracedRequest) {
	text, err := os.ReadFile(path)
	must(t, err)
	for line := range strings.Lines(string(text)) {
		q := tracedRequest{line: line}
		var op string
		_, err := fmt.Sscan(strings.ReplaceAll(line, ",", " "), &q.disk, &q.offset, &q.size, &op, &q.seconds)
		if err != nil {
			t.Fatalf("%s: line %d is not ASU,LBA,BYTES,r|w,SECONDS: %v", path, len(requests)+1, err)
		}
		q.offset, q.write = q.offset*512, strings.EqualFold(op, "w")
		requests = append(requests, q)
	}
	return requests
}

// busiestMinute returns the most requests that lie within a minute.
func busiestMinute(requests []tracedRequest) (busiest []tracedRequest) {
	first := 0
	for last, q := range requests {
		for q.seconds-requests[first].seconds > 60 {
			first++
		}
		if last+1-first > len(busiest) {
			busiest = requests[first : last+1]
		}
	}
	return busiest
}

// layOutTrace makes a sparse file for each disk of a trace, with data in the mebibytes that it
// touches. It returns their number.
func (p *pool) layOutTrace(requests []tracedRequest) (units int) {
	touched := map[int]map[int64]bool{}
	for _, q := range requests {
		if touched[q.disk] == nil {
			touched[q.disk] = map[int64]bool{}
		}
		for unit := q.offset / mib; unit*mib < q.offset+q.size; unit++ {
			touched[q.disk][unit] = true
		}
	}
	data := p.write("data", mib)
	for disk, set := range touched {
		units += len(set)
		must(p.t, withFile(p.path(fmt.Sprint(disk)), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
			for _, unit := range slices.Sorted(maps.Keys(set)) {
				if _, err := f.WriteAt(data, unit*mib); err != nil {
					return err
				}
			}
			return nil
		}))
	}
	return units
}

// pageBuffer returns memory that suits direct I/O.
func pageBuffer(t testing.TB, size int) []byte {
	buffer, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	must(t, err)
	t.Cleanup(func() { _ = unix.Munmap(buffer) })
	for i := range buffer {
		buffer[i] = byte(i) | 1
	}
	return buffer
}

// play makes the requests one at a time, each at its moment or as soon after as it can.
func (p *pool) play(requests []tracedRequest) {
	largest := slices.MaxFunc(requests, func(a, b tracedRequest) int { return int(a.size - b.size) })
	buffer, files, began := pageBuffer(p.t, int(largest.size)+1), map[int]*os.File{}, time.Now()
	for _, q := range requests {
		var err error
		if files[q.disk] == nil {
			files[q.disk], err = os.OpenFile(p.path(fmt.Sprint(q.disk)), os.O_RDWR|syscall.O_DIRECT, 0)
			must(p.t, err)
		}
		time.Sleep(time.Duration((q.seconds-requests[0].seconds)*float64(time.Second)) - time.Since(began))
		if q.write {
			_, err = files[q.disk].WriteAt(buffer[:q.size], q.offset)
		} else {
			_, err = files[q.disk].ReadAt(buffer[:q.size], q.offset)
		}
		must(p.t, err)
	}
	for _, f := range files {
		must(p.t, f.Close())
	}
}

// BenchmarkTraceOnAMount plays the busiest minute of a trace on an emulated SSD and disk, and
// compares the hits that loris top counts with those of a replay. As there, the SSD starts
// empty. It has room for a tenth of the data, and for what the pool itself needs.
func BenchmarkTraceOnAMount(b *testing.B) {
	if os.Getenv(traceVariable) == "" {
		b.Skip("set " + traceVariable + " to the absolute path of an SPC trace")
	}
	requests := busiestMinute(readSPC(b, os.Getenv(traceVariable)))
	p := newPool(b, "--raid", "none", "disk,size=16G,class=hdd,emulate=hdd").mount()
	units := p.layOutTrace(requests)
	p.ok("device", "add", "tank", fmt.Sprintf("ssd,size=%dM,class=ssd,emulate=ssd", 64+units/10))
	p.remount()
	ssd := p.status().device("ssd")
	room := ssd.Size - ssd.Used - ssd.Size/16 // copies leave that much free

	type counts struct{ Requests, Hits float64 }
	before := jsonOf[counts](p, 0, "top", "tank")
	seconds := timed(func() { p.play(requests) })
	p.remount()
	after := jsonOf[counts](p, 0, "top", "tank")

	var minute strings.Builder
	for _, q := range requests {
		minute.WriteString(q.line)
	}
	must(b, os.WriteFile(p.image("minute.spc"), []byte(minute.String()), 0o600))
	replayed := jsonOf[struct {
		HitRatio float64 `json:"hit_ratio"`
	}](p, 0, "tier", "replay", "minute.spc", "--ssd", fmt.Sprint(room))

	b.Logf("%d requests to %d MiB took %.0f s, with room for %d MiB on the SSD", len(requests), units, seconds, room/mib)
	b.ReportMetric(100*(after.Hits-before.Hits)/(after.Requests-before.Requests), "%-hits-on-the-mount")
	b.ReportMetric(100*replayed.HitRatio, "%-hits-in-replay")
}
