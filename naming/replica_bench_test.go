package naming_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/naming"
)

// BenchmarkIncrementScale times a diff and an increment of 100 changes in volumes of two sizes.
// Half of the files lie in one folder, and the rest in folders of 100. The disks are in
// memory, so it takes the time on the processor, which other programs disturb less.
func BenchmarkIncrementScale(b *testing.B) {
	for _, files := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(files, " files"), func(b *testing.B) {
			s, replica := newSource(b, 4096), newSide(b, 4096)
			d, large := s.driver(), s.make(naming.Root, "large", folder)
			numbers, parents := make([]file.Number, files), make([]file.Number, files)
			small := large
			for i := range files {
				if i%200 == 0 {
					small = s.make(naming.Root, fmt.Sprint(i), folder)
				}
				var err error
				parents[i] = []file.Number{large, small}[i%2]
				numbers[i], err = d.Make(parents[i], fmt.Sprint(i), regular)
				s.Must(err)
			}
			base := s.snapshot("base")
			replica.take(s.stream(base, 0))
			var diffs, sends, receives []time.Duration
			order := rand.New(rand.NewPCG(1, 1)).Perm(files)
			runtime.GC()
			defer debug.SetGCPercent(debug.SetGCPercent(-1)) // most of the heap is the disks
			for round := range 21 {
				for k, i := range order[100*round:][:100] {
					switch k % 4 {
					case 0:
						s.make(parents[i], fmt.Sprint("new", i), regular)
					case 1:
						s.Must(d.Rename(parents[i], fmt.Sprint(i), large, fmt.Sprint("moved", i), 0))
					default:
						s.Must(d.Write(numbers[i], 0, noise(file.BlockSize)))
					}
				}
				next := s.snapshot(fmt.Sprint("round", round))
				start := processorTime(b)
				changes, err := s.store().Diff(b.Context(), base, next)
				if len(changes) != 100 {
					b.Fatal(len(changes), err)
				}
				compared := processorTime(b)
				input := s.stream(next, base)
				sent := processorTime(b)
				replica.take(input)
				diffs, sends, receives, base = append(diffs, compared-start), append(sends, sent-compared), append(receives, processorTime(b)-sent), next
			}
			for unit, times := range map[string][]time.Duration{"ms/diff": diffs, "ms/send": sends, "ms/receive": receives} {
				slices.Sort(times)
				b.ReportMetric(times[len(times)/2].Seconds()*1000, unit)
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func processorTime(b *testing.B) time.Duration {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now); err != nil {
		b.Fatal(err)
	}
	return time.Duration(now.Nano())
}
