package core_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
	"loris/physical/log"
)

// These tests change entries through the tree, so that every checksum is valid.

type entry struct{ key, value []byte }

func (r *rig) entries(from, to []byte) (all []entry) {
	r.must(core.TreeOf(r.Module).Scan(from, to, func(key, value []byte) bool {
		all = append(all, entry{slices.Clone(key), slices.Clone(value)})
		return true
	}))
	return all
}

func TestCheckFindsEachFault(t *testing.T) {
	first := func(w *workload, tag byte) entry { return w.entries([]byte{tag}, nil)[0] }
	spaceOf := func(w *workload) *space.Map { return w.Module.(*core.Module).Space() }
	faults := map[string]func(*workload) error{
		"have leaked": func(w *workload) error {
			run, err := spaceOf(w).Fit(0, 1, 1)
			return errors.Join(err, spaceOf(w).Take(run))
		},
		"marked as free": func(w *workload) error {
			return spaceOf(w).Free(space.RunAt(space.Addr(w.address(id(0), 0)), 1))
		},
		"used twice": func(w *workload) error {
			e := w.entries([]byte{core.FileTag}, nil)[1] // the extent at block 0, which gets a twin at 65,536
			return core.TreeOf(w.Module).Put(append(e.key[:len(e.key)-1], 3, 1, 0, 0), e.value)
		},
		"its header says": func(w *workload) error {
			return core.TreeOf(w.Module).Put(first(w, core.FileTag).key, []byte{0, 1})
		},
		"no header":   func(w *workload) error { return core.TreeOf(w.Module).Delete(first(w, core.FileTag).key) },
		"reverse map": func(w *workload) error { return core.TreeOf(w.Module).Delete(first(w, core.ReverseTag).key) },
		"a key is":    func(w *workload) error { return core.TreeOf(w.Module).Put([]byte{200}, nil) },
	}
	base := scatteredFiles(t, kind{layout: log.Layout{}})
	for want, forge := range faults {
		w := base.fork(1)
		w.must(forge(w))
		w.reopen()
		if got := fmt.Sprint(w.problems()); !strings.Contains(got, want) {
			t.Errorf("Check found %s, want %q", got, want)
		}
	}
}

// FuzzForgedEntries damages entries at random, and then uses the module in every
// way. Any error will do.
func FuzzForgedEntries(f *testing.F) {
	for seed := range uint64(150) {
		f.Add(seed)
	}
	var bases []*workload
	for _, layout := range []physical.Layout{extent.Layout{}, log.Layout{}} {
		bases = append(bases, scatteredFiles(f, kind{layout, true}))
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		base := bases[seed%2]
		base.t = t
		w := base.fork(seed)
		w.Rand = rand.New(rand.NewPCG(seed, 0))
		// The space map rewrites its own entries at a commit, so use both states.
		w.forge()
		if seed%4 < 2 {
			root, err := w.Commit()
			if err != nil {
				return
			}
			w.root = root
			w.open()
		}
		w.useAnyhow()
	})
}

func (w *workload) forge() {
	for range 1 + w.IntN(3) {
		all := w.entries([]byte{byte(1 + w.IntN(core.ReverseTag))}, nil)
		if len(all) == 0 {
			continue
		}
		e := all[w.IntN(len(all))>>w.IntN(8)]
		switch at := w.IntN(len(e.value)+1) >> w.IntN(4); w.IntN(5) {
		case 0:
			w.must(core.TreeOf(w.Module).Delete(e.key))
			continue
		case 1:
			e.key[len(e.key)-1-w.IntN(len(e.key))>>w.IntN(4)] ^= 1 << w.IntN(8)
		case 2:
			e.value = e.value[:at]
		case 3:
			e.value = slices.Insert(e.value, at, slices.Repeat([]byte{0xff}, w.IntN(9))...)
		default:
			e.value = append(e.value[:at:at], append([]byte{byte(w.IntN(256))}, e.value[min(at+1, len(e.value)):]...)...)
		}
		w.must(core.TreeOf(w.Module).Put(e.key, e.value))
	}
}

func (w *workload) useAnyhow() {
	_ = w.Check(func(error) {})
	_, _, _ = w.Scrub(nil)
	_, _ = w.List(id(0), 100)
	for n := range w.files {
		_, _ = w.Fetch(id(n), 0, buffers(w.fileLen))
		_, _ = w.NextData(id(n), file.Whole())
		_, _ = w.ListAttrs(id(n), "", "z", 100)
	}
	for more := true; more; {
		more, _ = w.Tidy(true)
	}
	for n := range w.files {
		s := w.span()
		_ = w.Apply([]file.Change{punch(id(w.IntN(w.files)), s.Start, s.End)})
		_ = w.Apply([]file.Change{write(id(n), s.Start, s.End, 1)})
		_ = w.Apply([]file.Change{remove(id(n))})
		_, _ = w.Commit()
		w.Release()
	}
}
