package space

import (
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/chunk"
)

func TestRows(t *testing.T) {
	s := Supply{300, 400, 600, 5000}
	for _, c := range []struct {
		among chunk.Devices
		width int
		want  file.Block
	}{{7, 1, 1300}, {7, 2, 650}, {7, 3, 300}, {15, 2, 1300}, {15, 3, 650}, {1, 2, 300}} {
		if got := s.Rows(c.among, Demand{}, c.width); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestLacksAgreesWithTakingTheEmptiestDevices(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		var s Supply
		var d Demand
		for n := range 5 {
			s[n] = file.Block(r.IntN(12))
		}
		free, fits := slices.Clone(s[:5]), true
		for range r.IntN(14) {
			width := 1 + r.IntN(4)
			d[width]++
			slices.Sort(free)
			for i := range width {
				free[4-i]--
				fits = fits && free[4-i] >= 0
			}
		}
		if lack := s.Lacks(31, &d); fits != (lack == 0) {
			t.Fatalf("%v for %v: lacks %d, but fits is %v", s[:5], d[:5], lack, fits)
		}
	}
}

func TestTakeKeepsRoomForWhatWasAdmitted(t *testing.T) {
	var l Ledger
	l.Measure(&Measures{Devices: 7, Free: Supply{10, 10, 20}})
	if !l.Admit(&Demand{2: 20}, 0, Growing) || l.Admit(&Demand{2: 1}, 0, Growing) {
		t.Fatal("exactly 20 mirrored blocks should fit")
	}
	l.Cut(lane.Fast, &Share{})
	booking := func(a, b chunk.Device) Booking {
		return Booking{Pieces: []chunk.Piece{{Device: a, Rows: chunk.Run(0, 5)}, {Device: b, Rows: chunk.Run(0, 5)}}, Width: 2, Admitted: 5}
	}
	if l.Take(booking(0, 1), false) || !l.Take(booking(0, 2), false) {
		t.Error("each block needs a copy on the large device")
	}
}

func TestBlocksAreUndrainedUntilTheirDrainEnds(t *testing.T) {
	var l Ledger
	l.Measure(&Measures{Devices: 1, Free: Supply{1000}})
	for i, step := range []struct {
		do   func()
		want file.Block
	}{
		{func() { l.Admit(&Demand{1: 100}, 0, Growing) }, 100},
		{func() { l.Cut(lane.Fast, &Share{}) }, 100},
		{func() { l.Take(Booking{Width: 1, Admitted: 60}, true) }, 100},
		{func() { l.Admit(&Demand{1: 5}, 0, Growing) }, 105},
		{func() { l.Placed(lane.Fast) }, 5},
	} {
		if step.do(); l.Undrained() != step.want {
			t.Errorf("after step %d, %d blocks are undrained, want %d", i, l.Undrained(), step.want)
		}
	}
}

func TestPlacingDataLeavesTheRearrangedSpaceAlone(t *testing.T) {
	var l Ledger
	l.Measure(&Measures{Devices: 7, Free: Supply{100, 100, 400}})
	l.Admit(&Demand{2: 60}, 0, Growing)
	l.Cut(lane.Fast, &Share{})
	l.Take(Booking{Pieces: []chunk.Piece{{Device: 0, Rows: chunk.Run(0, 60)}, {Device: 1, Rows: chunk.Run(0, 60)}}, Width: 2, Admitted: 60}, true)
	if devices, supply, demand := l.State(Growing); supply.Rows(devices, demand, 2) != 80 {
		t.Errorf("%d rows fit as the data lies, want 80", supply.Rows(devices, demand, 2))
	}
	if devices, supply, demand := l.Rearranged(); supply.Rows(devices, demand, 2) != 140 {
		t.Errorf("%d rows fit once it is rearranged, want 140", supply.Rows(devices, demand, 2))
	}
}
