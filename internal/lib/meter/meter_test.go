package meter

import (
	"testing"
	"time"
)

func TestABoundBelongsToItsBucket(t *testing.T) {
	var m Meter
	m.Add(-time.Second, 0)
	for i := range Buckets {
		m.Add(Bound(i), 1)
		m.Add(Bound(i)+1, 1)
	}
	r := m.Read()
	for i, n := range r.Within {
		if want := uint64(2*i + 2); n != want {
			t.Errorf("%d requests are within %v, want %d", n, Bound(i), want)
		}
	}
	if r.Count != 2*Buckets+1 || r.Bytes != 2*Buckets || r.Time != 2*(Bound(Buckets)-Bound(0))+Buckets+1 {
		t.Errorf("%+v", r)
	}
}

func BenchmarkTimingARequest(b *testing.B) {
	var m Meter
	for b.Loop() {
		m.Since(time.Now(), 4096)
	}
}
