package space

import (
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/tree"
)

// pages keeps every page that it was ever given.
type pages map[tree.Place][]byte

func (p pages) Free(tree.Place) {}

func (p pages) Read(ref tree.Ref, page []byte) error {
	copy(page, p[ref.Place])
	return nil
}

func (p pages) write(t *tree.Tree) tree.Ref {
	_, _ = t.Assign(func() (tree.Place, error) {
		place := tree.Place{A: uint64(len(p) + 1)}
		p[place] = nil
		return place, nil
	})
	root, changed := t.Encode()
	for _, page := range changed {
		p[page.Place] = page.Bytes
	}
	t.Written()
	return root
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The map may keep two groups in memory, so it must find the waiting blocks in
// the earlier roots.
func TestAgainstModel(t *testing.T) {
	const size = 5*groupLen + 777
	rng, store := rand.New(rand.NewPCG(1, 1)), pages{}
	tr := tree.Open(tree.Ref{}, store, 0)
	m := Open(tr, tree.Ref{}, store, size, Totals{})
	m.groupLimit = 2
	var taken []Run
	roots := [][]Run{nil}
	for step := range 4000 {
		switch n := rng.IntN(100); {
		case n < 55 && m.Available() > 0:
			most := 1 + file.Block(rng.IntN(3000))>>rng.IntN(10)
			m.Fence(SetOf(RunAt(Addr(rng.IntN(size)), 300), RunAt(Addr(rng.IntN(size)), 5)))
			r, err := m.Fit(Addr(rng.IntN(size+1)), most, most)
			must(t, err)
			must(t, m.Take(r))
			taken = append(taken, r)
		case n < 92 && len(taken) > 0:
			i := rng.IntN(len(taken))
			must(t, m.Free(taken[i]))
			taken = slices.Delete(taken, i, i+1)
		case n < 97:
			must(t, m.Save())
			m.Commit(store.write(tr))
			roots = append(roots, slices.Clone(taken))
		default:
			m.Release()
			roots = roots[len(roots)-1:]
		}
		if step%20 == 0 {
			compare(t, m, SetOf(taken...), SetOf(slices.Concat(append(roots, taken)...)...))
		}
	}
}

func compare(t *testing.T, m *Map, used, busy Set) {
	t.Helper()
	var got []Run
	must(t, m.Save())
	must(t, m.Check(func(r Run) { got = append(got, r) }))
	if !slices.Equal(SetOf(got...), used) {
		t.Fatalf("the used blocks are %v, want %v", got, used)
	}
	at, available := Addr(0), file.Block(0)
	for _, r := range append(busy, RunAt(m.size, 0)) {
		want := Run{at, r.Start}
		got, err := m.Next(Run{at, r.End}, 1, m.All().Len())
		must(t, err)
		if got != want && got.Len()+want.Len() > 0 {
			t.Fatalf("%v are available, want %v", got, want)
		}
		at, available = r.End, available+want.Len()
	}
	if m.Available() != available {
		t.Fatalf("%d blocks are available, want %d", m.Available(), available)
	}
}

func FuzzBitmap(f *testing.F) {
	var sparse, dense bitmap
	sparse.flip(Run{3, 700})
	for i := range dense {
		dense[i] = 0x5555555555555555
	}
	f.Add(sparse.encode())
	f.Add(dense.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if b, err := decodeBitmap(value); err == nil {
			if again, err := decodeBitmap(b.encode()); err != nil || again != b {
				t.Fatalf("the bitmap changed, with error %v", err)
			}
		}
	})
}

func FuzzSummary(f *testing.F) {
	f.Add(key(zoneTag, 3)[1:], summary{70, 2, 9}.encode())
	f.Fuzz(func(t *testing.T, rest, value []byte) {
		if index, err := decodeKey(append([]byte{zoneTag}, rest...), 10); err == nil && (index < 0 || index >= 10) {
			t.Fatalf("the index is %d", index)
		}
		if s, err := decodeSummary(value, 128, 2); err == nil {
			if again, err := decodeSummary(s.encode(), 128, 2); err != nil || again != s {
				t.Fatalf("%+v became %+v, %v", s, again, err)
			}
		}
	})
}
