package tap

import (
	"testing"
	"testing/synctest"
	"time"
)

// note makes requests that carry their numbers as their files' sizes.
func note(t *Tap, first, end int64) {
	for i := first; i < end; i++ {
		t.Note(Request{FileSize: i})
	}
}

// follow takes all that is waiting, which must be the requests from first up to end.
func follow(t *testing.T, tap *Tap, from Cursor, first, end int64) (_ Cursor, lost int64) {
	t.Helper()
	for more := true; more; {
		b := tap.Follow(from)
		for _, r := range b.Requests {
			if r.FileSize != first {
				t.Fatalf("got request %d, want %d", r.FileSize, first)
			}
			first++
		}
		from, more, lost = b.Cursor, b.More, lost+b.Lost
	}
	if first != end {
		t.Fatalf("the requests end at %d, want %d", first, end)
	}
	return from, lost
}

func TestEachFollowerGetsWhatCameSinceItBegan(t *testing.T) {
	var tap Tap
	note(&tap, 0, 5)
	early, _ := follow(t, &tap, Cursor{}, 0, 0)
	note(&tap, 5, 10)
	late, _ := follow(t, &tap, Cursor{}, 0, 0)
	note(&tap, 10, 3*batchSize)
	follow(t, &tap, early, 5, 3*batchSize)
	follow(t, &tap, late, 10, 3*batchSize)
}

func TestASlowFollowerIsToldWhatItLost(t *testing.T) {
	var tap Tap
	from := tap.Follow(Cursor{}).Cursor
	note(&tap, 0, ringSize+7)
	if _, lost := follow(t, &tap, from, 7, ringSize+7); lost != 7 {
		t.Errorf("%d are said to be lost", lost)
	}
}

func TestRecordingEndsWhenNobodyAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tap Tap
		from := tap.Follow(Cursor{}).Cursor
		time.Sleep(patience + time.Second)
		note(&tap, 0, 3)
		if tap.ring != nil {
			t.Error("the ring is still there")
		}
		if b := tap.Follow(from); !b.Gap || len(b.Requests) != 0 {
			t.Errorf("got %+v", b)
		}
	})
}
