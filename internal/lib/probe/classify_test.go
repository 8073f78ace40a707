package probe

import (
	"slices"
	"testing"
	"time"

	"loris/physical"
)

func TestClassIsSteady(t *testing.T) {
	mix := func(quick, slow int) []time.Duration {
		return slices.Concat(slices.Repeat([]time.Duration{8 * time.Millisecond}, slow), slices.Repeat([]time.Duration{time.Millisecond / 5}, quick))
	}
	if got := classify(mix(30, 70)); got != physical.SSD {
		t.Errorf("an SSD on a busy machine is an %v", got)
	}
	if got := classify(mix(20, 80)); got != physical.HDD {
		t.Errorf("a disk with some luck is an %v", got)
	}
}
