package replay

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"
)

// script is a trace of files, one request to a line.
type script struct{ strings.Builder }

func (s *script) add(seconds float64, op string, file int, offset, size, fileSize int64) {
	if s.Len() == 0 {
		s.WriteString("time_s,file,op,offset,size,file_size\n")
	}
	_, _ = fmt.Fprintf(s, "%.6f,1:%d,%s,%d,%d,%d\n", seconds, file, op, offset, size, fileSize)
}

func (s *script) replay(t *testing.T, ssd string) Result {
	t.Helper()
	got, err := run(t, []byte(s.String()), Options{SSD: ssd})
	if err != nil {
		t.Fatal(err)
	}
	return got
}

// The model's times, in milliseconds.
const (
	seekMS, flashMS       = 8, 0.06
	diskMiBMS, flashMiBMS = mib / 160e3, mib / 520e3
)

func movesTake(t *testing.T, got Result, moves int64, ms float64) {
	t.Helper()
	if took := (got.MeanWithMoves - got.Mean) * float64(got.Requests); got.Moves != moves || math.Abs(took-ms) > 1e-6 {
		t.Errorf("%d moves take %v ms, want %d and %v", got.Moves, took, moves, ms)
	}
}

func TestACopyIsChargedAndServesOnlyOnceItIsMade(t *testing.T) {
	for pause, hits := range map[float64]float64{0: 1, 1: 2} {
		var s script
		for i := range 4 {
			s.add(float64(i)*pause, "r", 1, int64(i)*mib/4, 4096, mib)
		}
		got := s.replay(t, "100%")
		movesTake(t, got, 1, seekMS+diskMiBMS+flashMiBMS)
		if got.HitRatio != hits/4 || got.SSDWrites != mib {
			t.Errorf("with %v s between reads: got %+v", pause, got)
		}
	}
}

func TestASmallWriteLandsAndIsFoldedOnceItHasCooled(t *testing.T) {
	var s script
	s.add(0, "w", 1, 8192, 4096, mib)
	s.add(10, "r", 1, 8192, 4096, mib)
	if got := s.replay(t, "100%"); got.HitRatio != 1 || got.Unfolded != 1 || got.Moves != 0 {
		t.Errorf("got %+v", got)
	}
	s.add(foldAfter+20, "r", 1, 8192, 4096, mib)
	got := s.replay(t, "100%")
	movesTake(t, got, 1, 2*(seekMS+diskMiBMS)+flashMiBMS/256)
	if got.HitRatio != 2.0/3 || got.Unfolded != 0 {
		t.Errorf("after a day: got %+v", got)
	}
}

func TestLandedWritesAreFoldedWhenRoomIsShort(t *testing.T) {
	var s script
	for i := range int64(100) {
		s.add(float64(i), "w", 1, i*mib, 64<<10, 100*mib)
	}
	const fit = 28 // in nine tenths of 2 MiB
	movesTake(t, s.replay(t, "2M"), 100-fit, (100-fit)*(2*(seekMS+diskMiBMS)+flashMiBMS/16))
}

func TestALargeWriteDropsTheCopyThatItCovers(t *testing.T) {
	var s script
	s.add(0, "r", 1, 0, 4096, mib)
	s.add(1, "r", 1, mib/2, 4096, mib)
	s.add(2, "w", 1, 0, mib/4, mib)
	s.add(10, "r", 1, 3*mib/4, 4096, mib)
	s.add(11, "r", 1, 8192, 4096, mib)
	if got := s.replay(t, "100%"); got.HitRatio != 0.2 {
		t.Errorf("only the read beside the write is a hit: got %+v", got)
	}
}

func TestScansAndBackupsPromoteNothing(t *testing.T) {
	var s script
	for night := range 5 {
		now := float64(night) * 24 * 3600
		for file := range 300 {
			s.add(now, "r", 10+file, 0, 8192, 8192)
		}
		for at := int64(0); at < 20*mib; at += 16 << 10 {
			s.add(now, "r", 1, at, 16<<10, 20*mib)
			s.add(now, "r", 2, at, 16<<10, 20*mib)
		}
	}
	got := s.replay(t, "100%")
	if got.Moves != 0 || got.Mean != got.NoSSD {
		t.Errorf("got %+v", got)
	}
}

func TestStreamsThatTakeTurnsAreReadAhead(t *testing.T) {
	var s script
	for at := int64(0); at < 50*mib; at += 64 << 10 {
		s.add(0, "r", 1, at, 64<<10, 100*mib)
		s.add(0, "r", 1, 50*mib+at, 64<<10, 100*mib)
	}
	got := s.replay(t, "10%")
	if transfer := diskMiBMS / 16; got.Moves != 0 || got.Mean < transfer || got.Mean > 2*transfer || got.Off < seekMS {
		t.Errorf("got %+v", got)
	}
}

func TestWithNoReuseValueTakesNoLongerThanOff(t *testing.T) {
	for name, write := range map[string]func(*generator){
		"scattered": repeat(5000, func(g *generator, i int) { g.touch(i * 7919 % 5000) }),
		"a scan":    func(g *generator) { g.scan(0, 300, 64<<10) },
	} {
		for _, gap := range []float64{0, 0.3} {
			mixed := workload{write: write}.trace(1, gap)
			for kind, text := range map[string][]byte{
				"reads": bytes.ReplaceAll(mixed, []byte("w"), []byte("r")), "writes": bytes.ReplaceAll(mixed, []byte("r"), []byte("w")),
			} {
				if got := under(t, text, "value"); got.MeanWithMoves > 1.05*got.Off {
					t.Errorf("%s, %s, %v s apart: got %+v", name, kind, gap, got)
				}
			}
		}
	}
}
