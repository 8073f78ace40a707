package tree

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
)

// memPager forgets a page as soon as it is freed.
type memPager struct {
	t     testing.TB
	mu    sync.Mutex
	pages map[Place][]byte
	next  uint64
	reads int
}

func newPager(t testing.TB) *memPager { return &memPager{t: t, pages: map[Place][]byte{}} }

func (p *memPager) Read(ref Ref, page []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reads++
	if copy(page, p.pages[ref.Place]); !ref.Matches(page) {
		return file.ErrCorrupt
	}
	return nil
}

func (p *memPager) Free(place Place) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, ok := p.pages[place]; !ok {
		p.t.Errorf("%v is freed twice", place)
	}
	delete(p.pages, place)
}

func (p *memPager) place() (Place, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.next++
	p.pages[Place{A: p.next}] = nil
	return Place{A: p.next}, nil
}

func (p *memPager) write(tr *Tree) Ref {
	_, err := tr.Assign(p.place)
	must(p.t, err)
	root, pages := tr.Encode()
	p.mu.Lock()
	for _, page := range pages {
		p.pages[page.Place] = page.Bytes
	}
	p.mu.Unlock()
	tr.Written()
	return root
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func number(i int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(i)) }

func walkAll(t *testing.T, tr *Tree, judge func(Ref) Verdict) {
	t.Helper()
	for from, first := []byte(nil), true; first || from != nil; first = false {
		var err error
		from, err = tr.Walk(from, 7, judge)
		must(t, err)
	}
}

func compare(t *testing.T, tr *Tree, p *memPager, model map[string][]byte) {
	t.Helper()
	keys := slices.Sorted(maps.Keys(model))
	must(t, tr.Scan(nil, nil, func(k, v []byte) bool {
		if len(keys) == 0 || keys[0] != string(k) || !bytes.Equal(v, model[keys[0]]) {
			t.Fatalf("unexpected entry %q", k)
		}
		keys = keys[1:]
		return true
	}))
	seen := 0
	walkAll(t, tr, func(Ref) Verdict { seen++; return Keep })
	if len(keys) > 0 || seen != len(p.pages) || tr.clean > tr.limit*2 {
		t.Fatalf("%d keys missing; %d of %d pages reached; %d cached", len(keys), seen, len(p.pages), tr.clean)
	}
}

func TestAgainstModel(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, p, model := rand.New(rand.NewPCG(seed, 0)), newPager(t), map[string][]byte{}
			tr := Open(Ref{}, p, 0)
			key := func(i int) []byte { return append(number(i), make([]byte, i*i%(MaxKeyLen-8))...) }
			for step := range 30000 {
				i := r.IntN(4000)
				switch k, growing := key(i), step/7500%2 == 0; {
				case r.IntN(10) < 8 == growing:
					model[string(k)] = bytes.Repeat([]byte{byte(step)}, r.IntN([]int{20, MaxValueLen + 1}[r.IntN(2)]))
					must(t, tr.Put(k, model[string(k)]))
				default:
					delete(model, string(k))
					must(t, tr.Delete(k))
				}
				lo, want := max(0, i-r.IntN(30)), []byte(nil)
				for j := lo; j <= i; j++ {
					if _, ok := model[string(key(j))]; ok {
						want = key(j)
					}
				}
				if got, _, err := tr.Floor(key(lo), key(i)); err != nil || !bytes.Equal(got, want) {
					t.Fatalf("floor of %d is %x, %v; want %x", i, got, err, want)
				}
				switch r.IntN(1000) {
				case 0:
					tr = Open(p.write(tr), p, 0)
					compare(t, tr, p, model)
				case 1, 2, 3:
					p.write(tr)
				case 4, 5:
					_, err := tr.Assign(p.place)
					must(t, err)
				}
			}
			for k := range model {
				must(t, tr.Delete([]byte(k)))
			}
			if root := p.write(tr); root != (Ref{}) || len(p.pages) > 0 {
				t.Fatalf("an emptied tree has root %v and %d pages", root, len(p.pages))
			}
		})
	}
}

func filled(t *testing.T, n int) (*Tree, *memPager, map[string][]byte) {
	p, model := newPager(t), map[string][]byte{}
	tr := Open(Ref{}, p, 0)
	for i := range n {
		key := append(number(i), make([]byte, 188)...)
		model[string(key)] = make([]byte, 200)
		must(t, tr.Put(key, model[string(key)]))
	}
	return Open(p.write(tr), p, 0), p, model
}

func TestAscendingKeysFillPages(t *testing.T) {
	if _, p, _ := filled(t, 20000); len(p.pages) > 1200 {
		t.Errorf("1000 pages of entries take %d", len(p.pages))
	}
}

func TestWalkMovesEveryPage(t *testing.T) {
	tr, p, model := filled(t, 20000)
	old := p.next
	walkAll(t, tr, func(Ref) Verdict { return Move })
	p.write(tr)
	for place := range p.pages {
		if place.A <= old {
			t.Fatalf("%v was not moved", place)
		}
	}
	compare(t, tr, p, model)
}

func TestRelocateFindsEveryPage(t *testing.T) {
	tr, p, model := filled(t, 20000)
	for place, page := range maps.Clone(p.pages) {
		_, err := tr.Relocate(page, func(r Ref) bool { return r.Place == place })
		if _, still := p.pages[place]; err != nil || still {
			t.Fatalf("%v was not moved: %v", place, err)
		}
	}
	p.write(tr)
	compare(t, tr, p, model)
}

func TestLostPageHidesOnlyItsKeys(t *testing.T) {
	tr, p, model := filled(t, 2000)
	p.pages[Place{A: 5}][100] ^= 1
	lost := 0
	for k := range model {
		if _, found, err := tr.Get([]byte(k)); errors.Is(err, file.ErrCorrupt) {
			lost++
		} else if !found {
			t.Fatalf("%x is missing without an error", k)
		}
	}
	if lost != 19 {
		t.Errorf("%d keys are lost, not the 19 of one page", lost)
	}
}

func TestReadersBesideWriter(t *testing.T) {
	tr, p, model := filled(t, 3000)
	keys := slices.Collect(maps.Keys(model))
	var wg sync.WaitGroup
	for range 3 {
		wg.Go(func() {
			for range 10000 {
				if _, found, err := tr.Get([]byte(keys[rand.IntN(len(keys))])); !found {
					t.Errorf("a key is missing: %v", err)
					return
				}
			}
		})
	}
	for i := range 10000 {
		must(t, tr.Put(number(rand.IntN(3000)), make([]byte, i%900)))
		must(t, tr.Delete(number(rand.IntN(3000))))
		if i%100 == 0 {
			p.write(tr)
		}
	}
	wg.Wait()
}

// anyPager answers every read with one page, whatever its checksum.
type anyPager []byte

func (p anyPager) Read(_ Ref, page []byte) error { copy(page, p); return nil }
func (anyPager) Free(Place)                      {}

func FuzzPage(f *testing.F) {
	for level := range uint8(2) {
		n, page := &node{level: level}, make([]byte, PageSize)
		n.insert(0, nil, Ref{Place: Place{A: 1}}.Append(nil), nil)
		n.insert(1, []byte("m"), Ref{Place: Place{A: 2}}.Append(nil), nil)
		n.encode(page)
		f.Add(page[:100])
	}
	f.Fuzz(func(t *testing.T, page []byte) {
		tr := Open(Ref{Place: Place{A: 1}, Sum: xxhash.Sum64(page)}, anyPager(page), 0)
		_, walkErr := tr.Walk(nil, 1<<20, func(Ref) Verdict { return Keep })
		for _, err := range []error{
			walkErr, tr.Scan(nil, nil, func(_, _ []byte) bool { return true }),
			tr.Put([]byte("k"), make([]byte, MaxValueLen)), tr.Delete([]byte("m")),
		} {
			if err != nil && !errors.Is(err, file.ErrCorrupt) {
				t.Fatal(err)
			}
		}
	})
}

func TestBranchesOutlastLeaves(t *testing.T) {
	tr, p, model := filled(t, 40000) // about 2,200 leaves under 60 branches
	tr.limit = 128
	keys, r := slices.Sorted(maps.Keys(model)), rand.New(rand.NewPCG(1, 0))
	const lookups = 5000
	for range lookups {
		_, _, err := tr.Get([]byte(keys[r.IntN(len(keys))]))
		must(t, err)
	}
	if p.reads > lookups*21/20 {
		t.Errorf("%d lookups read %d pages", lookups, p.reads)
	}
}
