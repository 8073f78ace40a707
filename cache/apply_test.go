package cache

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
)

func expectError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func describe(changes []file.Change) string {
	names := []string{"", "create", "delete", "write", "punch", "reserve", "resize", "set", "remove", "touch"}
	var words []string
	for _, c := range changes {
		word := fmt.Sprint(c.File.Number-fileID(0).Number, ":", names[c.Kind], c.Key)
		if !c.Span.Empty() {
			word += fmt.Sprint(c.Span)
		}
		words = append(words, strings.ReplaceAll(word, " ", "-"))
	}
	return strings.Join(words, " ")
}

func TestDrainPassesNetEffect(t *testing.T) {
	b := newBacking(t)
	kept, replaced, fresh, passing := fileID(0), fileID(1), fileID(2), fileID(3)
	b.seed(kept, 20)
	b.seed(replaced, 4)
	c := b.open(Options{})
	for _, change := range []file.Change{
		create(passing), write(passing, 0, 2, 1), setAttr(passing, "K", ""), remove(passing),
		create(fresh), write(fresh, 0, 3, 1), punch(fresh, 1, 2), setAttr(fresh, "K", ""), removeAttr(fresh, "K"),
		write(replaced, 0, 1, 1), setAttr(replaced, "K", ""), remove(replaced), create(replaced), write(replaced, 5, 6, 1),
		setAttr(kept, "B", "1"), removeAttr(kept, "A"), setAttr(kept, "B", "2"), resize(kept, 1), resize(kept, 2),
		write(kept, 4, 6, 1), write(kept, 0, 2, 1), write(kept, 2, 4, 1), write(kept, 9, 12, 1), punch(kept, 10, 15), punch(kept, 15, 18),
	} {
		apply(t, c, change)
	}
	var drains []string
	cuts := 0
	b.onCut = func() { cuts++ }
	b.onApply = func(changes []file.Change) error {
		drains = append(drains, describe(changes))
		return nil
	}
	must(t, b.drain())
	apply(t, c, file.Change{Kind: file.Touch, File: kept})
	must(t, b.drain())
	want := []string{"0:punch{10-18} 0:write{0-6} 0:write{9-10} 0:resize 0:removeA 0:setB " +
		"1:delete 1:create 1:write{5-6} 2:create 2:write{0-1} 2:write{2-3}", ""}
	if !slices.Equal(drains, want) || cuts != 2 {
		t.Errorf("got %d cuts and drains\n%q, want\n%q", cuts, drains, want)
	}
	must(t, c.Close())
}

func TestOperationsGoOnDuringDrain(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	b.seed(id, 4)
	c := b.open(Options{})
	apply(t, c, write(id, 0, 3, 7))
	b.onApply = func([]file.Change) error {
		apply(t, c, write(id, 1, 2, 8), punch(id, 2, 3))
		expectStamps(t, c, id, 0, 7, 8, 0, 3)
		return nil
	}
	must(t, b.drain())
	expectStamps(t, b.Store, id, 0, 7, 7, 7, 3)
	expectStamps(t, c, id, 0, 7, 8, 0, 3)
}

func TestFailedDrainStopsOperations(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	c := b.open(Options{})
	apply(t, c, create(id), write(id, 0, 2, 7), setAttr(id, "key", "value"))
	b.onApply = func([]file.Change) error { return file.ErrCorrupt }
	expectError(t, b.drain(), file.ErrCorrupt)

	b.onApply, b.onCut = nil, func() { t.Error("a cut followed the failure") }
	expectError(t, b.drain(), file.ErrCorrupt)
	expectError(t, c.Apply([]file.Change{remove(id)}), file.ErrCorrupt)
	expectError(t, c.Sync(id), file.ErrCorrupt)
	expectStamps(t, c, id, 0, 7, 7, 0)
	if value, err := c.GetAttr(id, "key"); string(value) != "value" {
		t.Errorf("got %q, %v after the failure", value, err)
	}
	expectError(t, c.Close(), file.ErrCorrupt)
}

func TestNoSpace(t *testing.T) {
	for _, test := range []struct {
		name     string
		refusals int
		refusal  error
		more     int // calls of Reclaim that promise more
		reclaim  error
		lasts    []bool
		want     error
	}{
		{"FreedAtOnce", 1, file.ErrNoSpace, 0, nil, []bool{false, true}, nil},
		{"FreedLater", 3, file.ErrNoSpace, 9, nil, []bool{false, true, true, true}, nil},
		{"NeverFreed", 9, file.ErrNoSpace, 1, nil, []bool{false, true, true}, file.ErrNoSpace},
		{"ReclaimFails", 9, file.ErrNoSpace, 9, file.ErrIO, []bool{false}, file.ErrIO},
		{"ReadOnly", 1, file.ErrReadOnly, 9, nil, []bool{false}, file.ErrReadOnly},
	} {
		t.Run(test.name, func(t *testing.T) {
			b, id := newBacking(t), fileID(0)
			b.seed(id, 2)
			c := b.open(Options{})
			var lasts []bool
			b.onAdmit = func(_ []file.Change, _ file.Policy, last bool) error {
				expectStamps(t, c, id, 1, 1, 0) // readers do not wait for Admit
				lasts = append(lasts, last)
				if len(lasts) <= test.refusals {
					return test.refusal
				}
				return nil
			}
			b.onReclaim = func() (bool, error) { return len(lasts) <= test.more, test.reclaim }
			expectError(t, c.Apply([]file.Change{write(id, 1, 3, 7)}), test.want)
			if !slices.Equal(lasts, test.lasts) {
				t.Errorf("Admit saw last = %v, want %v", lasts, test.lasts)
			}
			if test.want != nil {
				expectStamps(t, c, id, 1, 1, 0)
				expectInfo(t, c, id, file.Info{Size: 2 * file.BlockSize, Blocks: 2})
			}
		})
	}
}

func TestAdmitGetsPolicyOfWrittenFile(t *testing.T) {
	b, id, other := newBacking(t), fileID(0), fileID(1)
	low, high := file.Policy{Importance: file.Low}, file.Policy{Importance: file.High}
	apply(t, b.Store, create(id), setAttr(id, file.PolicyKey, string(low.Encode())))
	c := b.open(Options{})
	var got file.Policy
	b.onAdmit = func(_ []file.Change, policy file.Policy, _ bool) error {
		got = policy
		return nil
	}
	expect := func(want file.Policy, op ...file.Change) {
		t.Helper()
		apply(t, c, op...)
		if got != want {
			t.Errorf("got policy %+v, want %+v", got, want)
		}
	}
	expect(file.Policy{}, resize(id, 1))
	expect(low, create(other), write(id, 0, 1, 1))
	expect(low, write(id, 1, 2, 1))
	b.expectCalls(map[string]int{"Stat": 2, "GetAttr": 1})
	expect(high, write(id, 0, 1, 1), setAttr(id, file.PolicyKey, string(high.Encode())))
	expect(high, reserve(id, 0, 9))
	expect(file.Policy{}, removeAttr(id, file.PolicyKey), write(id, 0, 1, 1))
	expect(low, setAttr(other, file.PolicyKey, string(low.Encode())), write(other, 0, 1, 1))
	expect(file.Policy{}, remove(other), create(other), write(other, 0, 1, 1))
}

func TestReservations(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	c := b.open(Options{})
	apply(t, c, create(id), write(id, 0, 2, 1), reserve(id, 0, 100))
	expectInfo(t, c, id, file.Info{Blocks: 2, Reserved: 98})

	b.takeCalls()
	for at := file.Block(1); at < 50; at++ {
		apply(t, c, write(id, at, at+1, 1))
		expectInfo(t, c, id, file.Info{Blocks: at + 1, Reserved: 99 - at})
	}
	b.expectCalls(map[string]int{})

	apply(t, c, punch(id, 40, 60))
	expectInfo(t, c, id, file.Info{Blocks: 40, Reserved: 40})
	apply(t, c, reserve(id, 200, 210), punch(id, 200, 205), punch(id, 300, 310), reserve(id, 300, 301))
	expectInfo(t, c, id, file.Info{Blocks: 40, Reserved: 46})
	apply(t, c, write(id, 500, 502, 1)) // outside the reservations, which only the backing knows
	must(t, b.drain())
	expectInfo(t, c, id, file.Info{Blocks: 42, Reserved: 46})
}

func TestCommonWritesAskNothingBelow(t *testing.T) {
	b, old := newBacking(t), fileID(0)
	b.seed(old, 100)
	c := b.open(Options{})
	apply(t, c, write(old, 7, 8, 1))
	b.expectCalls(map[string]int{"Stat": 1, "GetAttr": 1, "NextData": 1})

	fresh, err := c.NewID(1)
	must(t, err)
	apply(t, c, create(fresh))
	for at := range file.Block(20) {
		apply(t, c, write(old, at*5, at*5+1, 1), write(old, 100+at, 101+at, 1), write(fresh, at, at+1, 1))
		must(t, b.drain())
	}
	expectInfo(t, c, old, file.Info{Size: 100 * file.BlockSize, Blocks: 120})
	b.expectCalls(map[string]int{})
}

func TestIntentLogIsHeld(t *testing.T) {
	b, old, logged := newBacking(t), fileID(0), fileID(1)
	b.seed(old, 4)
	b.log = [][]file.Change{{write(old, 1, 2, 7), punch(old, 2, 3)}, {create(logged), reserve(logged, 0, 1)}}
	for n := range file.Block(32) {
		b.log = append(b.log, []file.Change{write(logged, n*mib, (n+1)*mib, uint64(n))})
	}
	b.onAdmit = func([]file.Change, file.Policy, bool) error {
		t.Error("Admit was called")
		return file.ErrReadOnly
	}
	c := b.open(Options{})
	must(t, b.drain())
	expectError(t, c.Apply([]file.Change{write(old, 0, 1, 9)}), file.ErrReadOnly)
	expectStamps(t, c, old, 0, 0, 7, 0, 3)
	expectStamps(t, b.Store, old, 0, 0, 1, 2, 3)
	expectStamps(t, c, logged, 31*mib-1, 30, 31)
	expectInfo(t, c, logged, file.Info{Blocks: 32 * mib})
	for _, key := range []file.Key{file.DevicesKey, file.TypeKey} {
		_, err := c.GetAttr(logged, key)
		must(t, err)
	}
	if calls, _, _ := b.takeCalls(); calls["WriteBack"] > 0 {
		t.Error("the log was written back")
	}
	must(t, c.Close())
}

func TestNewRefuses(t *testing.T) {
	b := newBacking(t)
	for _, size := range []int64{-1, 1, minSize - 1} {
		_, err := New(b, Options{Size: size})
		expectError(t, err, file.ErrInvalid)
	}
	b.log = [][]file.Change{{remove(fileID(0))}}
	_, err := New(b, Options{})
	expectError(t, err, file.ErrNotFound)
}

func TestClose(t *testing.T) {
	b, id := newBacking(t), fileID(0)
	c := b.open(Options{})
	apply(t, c, create(id), write(id, 0, 1, 1))
	b.takeCalls()
	expectError(t, c.Close(), file.ErrIO) // for the changes that nobody drained
	must(t, c.Close())
	c.EndSessions()
	_, list := c.List(id, 1)
	_, newID := c.NewID(1)
	read := c.Read(id, 0, write(id, 0, 1, 0).Blocks, file.Requested)
	for _, err := range []error{list, newID, read, c.Apply([]file.Change{remove(id)}), c.Sync(id), b.drain()} {
		expectError(t, err, file.ErrIO)
	}
	b.expectCalls(map[string]int{})
}
