package conflict

import (
	"slices"
	"testing"

	"loris/file"
	"loris/logical/internal/chunk"
)

func TestAReadIsRepeatedOnlyIfAChangeOvertakesIt(t *testing.T) {
	id, other := file.ID{Number: 1}, file.ID{Number: 2}
	var r Reads
	attempts := func(during func()) (locked []bool) {
		_ = r.Do(id, func(l bool) error {
			locked = append(locked, l)
			during()
			return nil
		})
		return locked
	}
	expect := func(name string, got []bool, want ...bool) {
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
	expect("another file", attempts(func() { r.Invalidate(other) }), false)
	expect("its file", attempts(func() { r.Invalidate(id) }), false, true)
	expect("all files", attempts(r.InvalidateAll), false, true)
	unblock := r.Block(id)
	expect("blocked", attempts(func() {}), true)
	unblock()
	expect("unblocked", attempts(func() {}), false)
}

func TestAWatchNoticesItsOwnChunk(t *testing.T) {
	var w Watches
	a, b := chunk.ID{Stream: 1}, chunk.ID{Stream: 2}
	early, first, second, other := w.Start(a), w.Start(a), w.Start(a), w.Start(b)
	early.Stop()
	w.Alert(a)
	if early.Stop() || !first.Stop() || !second.Stop() || other.Stop() || len(w.byChunk) > 0 {
		t.Errorf("got %v, %v, %v and %v, and %d are left", early.changed, first.changed, second.changed, other.changed, len(w.byChunk))
	}
}
