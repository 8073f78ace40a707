package speed

import (
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/physical"
)

func model(megabytes, reads float64) Model {
	return Stated(physical.Speeds{SequentialRead: megabytes * 1e6, RandomRead: reads})
}

func TestTiers(t *testing.T) {
	got := Tiers([]Rated{
		{physical.HDD, model(150, 110)}, {physical.HDD, model(60, 100)}, // one disk under each layout
		{physical.SSD, model(500, 14000)}, {physical.SSD, model(350, 8000)},
		{physical.SSD, model(2000, 14000)}, {physical.SSD, model(7000, 500000)},
		{physical.Remote, model(9000, 900000)},
	})
	if want := []Tier{2, 2, 1, 1, 0, 0, 3}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestACurveDepartsOnlyFromAWrongModel(t *testing.T) {
	ssd, disk := model(500, 14000), model(150, 110)
	for _, c := range []struct {
		name            string
		model           Model
		bytes           int64
		distance        file.Block
		took            time.Duration
		slower, quicker bool
	}{
		{"an SSD that seeks", ssd, 4096, 100, 8 * time.Millisecond, true, false},
		{"an SSD on a busy host", ssd, 4096, Far, time.Millisecond / 2, false, false},
		{"a disk that does not seek", disk, 4096, 1000, time.Millisecond / 10, false, true},
		{"a disk that skips a few blocks", disk, 4096, 10, time.Millisecond / 10, false, false},
		{"a disk that streams", disk, 1 << 20, 0, 7 * time.Millisecond, false, false},
		{"a disk that crawls", disk, 1 << 20, 0, 200 * time.Millisecond, true, false},
	} {
		var curve Curve
		for range 2 * leastSamples {
			curve.Observe(c.bytes, c.distance, c.took)
		}
		if slower, quicker := curve.Departs(c.model); slower != c.slower || quicker != c.quicker {
			t.Errorf("%s: slower is %v, and quicker %v", c.name, slower, quicker)
		}
	}
}
