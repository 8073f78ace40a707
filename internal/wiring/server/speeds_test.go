package server

import (
	"math"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/internal/wiring/api"
	"loris/logical"
	"loris/physical"
	"loris/plugins"
)

func TestPredictedSpeedsFollowProbesAndThenMoves(t *testing.T) {
	disk, flash := probe.Nominal(physical.HDD, "extent"), probe.Nominal(physical.SSD, "extent")
	devices := []logical.Device{
		{Name: "disk", State: logical.Online, Speeds: disk}, {Name: "flash", State: logical.Online, Speeds: flash},
		{Name: "gone", State: logical.Missing, Speeds: flash},
	}
	ratio := func(use plugins.Traffic, outcomes []plugins.Outcome) float64 {
		on := mainSource(devices, []api.Range{
			{Length: 1, Devices: []logical.DeviceName{"flash"}}, {Length: 2, Devices: []logical.DeviceName{"gone", "disk"}},
		})
		speeds, err := predictSpeeds(t.Context(), devices, outcomes, on, useOf(use, 1<<30))
		if err != nil || len(speeds) != 1 || speeds[0].Device != "flash" {
			t.Fatalf("got %+v, %v", speeds, err)
		}
		return speeds[0].Ratio
	}
	var random, unused plugins.Traffic
	random.Read.Bytes, random.Read.Seeks = 4096, 1
	// Random reads have gained only tenfold.
	moves := slices.Repeat([]plugins.Outcome{{
		From: []logical.DeviceName{"disk"}, To: []logical.DeviceName{"disk", "flash"}, Before: 500e3, After: 5e6,
		Workload: plugins.Workload{Read: file.Traffic{Requests: 100, Bytes: 100 * 4096, Seeks: 100}},
	}}, 20)
	for name, c := range map[string]struct{ got, want float64 }{
		"random reads":              {ratio(random, nil), flash.RandomRead / disk.RandomRead},
		"streaming":                 {ratio(unused, nil), flash.SequentialRead / disk.SequentialRead},
		"random reads, after moves": {ratio(random, moves), 10},
		"streaming, after moves":    {ratio(unused, moves), flash.SequentialRead / disk.SequentialRead},
	} {
		if math.Abs(c.got/c.want-1) > 0.1 {
			t.Errorf("%s: the ratio is %g, not %g", name, c.got, c.want)
		}
	}
}
