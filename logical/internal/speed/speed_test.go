package speed

import (
	"testing"
	"time"

	"loris/physical"
)

func TestTheAverageFollowsTheDevice(t *testing.T) {
	seed := Stated(physical.Speeds{SequentialRead: 100e6, RandomRead: 100})
	small, stream := Request{4096, true}, Request{10e6, false}
	var a Average
	near := func(r Request, want time.Duration) {
		t.Helper()
		if got := a.Model(seed).Time(r); (got - want).Abs() > want/20 {
			t.Errorf("%+v takes %v, want %v", r, got, want)
		}
	}
	near(small, 10*time.Millisecond)
	a.Observe(seed, small, 410*time.Millisecond)
	near(small, 110*time.Millisecond)
	near(stream, 100*time.Millisecond)
	for range 20 {
		a.Observe(seed, stream, time.Second)
	}
	near(stream, time.Second)
	a.Restart(seed, small, 8*time.Millisecond)
	near(small, 8*time.Millisecond)
}
