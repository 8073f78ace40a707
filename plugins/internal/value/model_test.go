package value

import (
	"math"
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
)

func reads(n int, seeks int64) file.Use {
	return file.Use{File: keyOf(n).File, Size: MiB, Read: file.Traffic{Requests: seeks, Bytes: seeks * 4096, Seeks: seeks}, Touched: 3}
}

func TestMemoryHasABoundAndKeepsTheHot(t *testing.T) {
	m := NewModel(config(1000))
	for n := range 20000 {
		m.Note(reads(n, 1+int64(min(1, 100/(n+1)))*20), false)
	}
	if m.Len() > 1000 || !m.Get(keyOf(0)).Reused || !m.Get(keyOf(99)).Reused || m.Get(keyOf(19999)).Bytes == 0 {
		t.Errorf("it holds %d units, and the first is %+v", m.Len(), m.Get(keyOf(0)))
	}
}

func TestUseAgesAndLeavesTheWindow(t *testing.T) {
	m := NewModel(config(10))
	m.Advance(epoch())
	m.Note(reads(0, 8), true)
	m.Advance(epoch().Add(-time.Hour))
	m.Advance(epoch())
	if u := m.Get(keyOf(0)); u.Window[1].Reads != 8 || u.Window[1].Spread() != 2 || u.Window[0].Reads != 0 {
		t.Errorf("after a period, the unit is %+v", u)
	}
	m.Advance(epoch().Add(47 * time.Hour))
	if u := m.Get(keyOf(0)); math.Abs(u.Use.Seeks()-2) > 1e-9 || u.Window != (Window{}) || !u.InUse() {
		t.Errorf("after two half-lives, the unit is %+v", u)
	}
}

func TestLargeTiersHaveLargeUnits(t *testing.T) {
	for fast, want := range map[int64]int64{0: MiB, 128 << 30: MiB, 128<<30 + 1: 2 * MiB, 2 << 40: 16 * MiB, 1 << 60: 1 << 30} {
		if got := UnitFor(fast); got != want {
			t.Errorf("%d bytes have units of %d, want %d", fast, got, want)
		}
	}
	c := config(10)
	c.Unit = 4 * MiB
	u := NewModel(c).Note(file.Use{Start: 7 * file.UseBlocks, Size: 8 * MiB, Read: file.Traffic{Requests: 1}, Touched: 1 << 15}, true)
	if u.Start != 4*file.UseBlocks || u.Window[0].Touched != 1<<15 || u.Bytes != 4*MiB {
		t.Errorf("got %+v", u)
	}
}

func TestAUnitThatACloneTookDownWaits(t *testing.T) {
	m, now := NewModel(config(10)), epoch()
	admitted := func() bool {
		m.Advance(now)
		return ByGain(m, Pass{}).Admits(Candidate{Unit: m.Note(reads(0, 100), false), Gain: 1, Cost: 0.01}, nil)
	}
	for _, wait := range []time.Duration{Dwell, 2 * Dwell, 4 * Dwell} {
		if !admitted() {
			t.Fatalf("it is not admitted before the wait of %v", wait)
		}
		m.Moved(keyOf(0).File, file.Whole(), true)
		now = now.Add(wait - time.Second)
		if admitted() {
			t.Errorf("it does not wait %v", wait)
		}
		now = now.Add(time.Second)
	}
}

func sample(units int) *Model {
	m := NewModel(config(5000))
	m.Advance(epoch())
	for n := range units {
		m.Note(reads(n, 1+int64(n%7)), true)
	}
	m.Moved(keyOf(1).File, file.Whole(), false)
	return m
}

func TestEncoding(t *testing.T) {
	m := sample(3000)
	back, err := Decode(m.Config(), m.Encode())
	if err != nil || !slices.Equal(slices.Collect(back.From(Key{})), slices.Collect(m.From(Key{}))) || len(m.Encode()) < 3 {
		t.Errorf("%d units came back, with %v", back.Len(), err)
	}
	other := m.Config()
	other.Unit *= 2
	back, err = Decode(other, m.Encode())
	if err != nil || back.Len() != 0 {
		t.Errorf("%d units of another size came back, with %v", back.Len(), err)
	}
}

func FuzzDecode(f *testing.F) {
	chunks := sample(3).Encode()
	f.Add(chunks[0], chunks[1])
	f.Fuzz(func(t *testing.T, first, units []byte) {
		m, err := Decode(config(8), [][]byte{first, units})
		m.Advance(epoch())
		if m.Len() > 8 || err != nil && m.Len() > 0 {
			t.Errorf("got %d units and %v", m.Len(), err)
		}
		if again, err := Decode(config(9), m.Encode()); err != nil || again.Len() != m.Len() {
			t.Errorf("%d units came back as %d, with %v", m.Len(), again.Len(), err)
		}
	})
}

func FuzzBudget(f *testing.F) {
	limits := Limits{Bandwidth: MiB, Writes: 8 * MiB}
	var spent Budget
	var w wire.Writer
	spent.Spend(limits, epoch(), MiB, MiB)
	spent.Put(&w)
	f.Add([]byte(w))
	f.Fuzz(func(t *testing.T, stored []byte) {
		var b Budget
		in := wire.Read(stored)
		b.Take(&in)
		if _, writes := b.Allows(limits, epoch()); writes < 0 || writes > limits.Writes {
			t.Errorf("%+v allows writes of %d", b, writes)
		}
	})
}
