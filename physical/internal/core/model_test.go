package core_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
)

// model is the stamps of each file's blocks. No two writes have the same.
type model map[file.ID][]stamp

func (m model) clone() model {
	c := model{}
	for id, blocks := range m {
		c[id] = slices.Clone(blocks)
	}
	return c
}

func (m model) ids() []file.ID { return slices.SortedFunc(maps.Keys(m), file.ID.Compare) }

// verify compares every file with the model.
func (r *rig) verify(m model) {
	r.t.Helper()
	ids, err := r.List(id(0), 1<<30)
	r.must(err)
	if !slices.Equal(ids, m.ids()) {
		r.t.Fatalf("the files are %v, want %v", ids, m.ids())
	}
	var blocks [][]byte
	for _, id := range ids {
		if len(blocks) != len(m[id]) {
			blocks = buffers(file.Block(len(m[id])))
		}
		r.must(r.Read(id, 0, blocks, file.Requested))
		var count file.Block
		for b, want := range m[id] {
			if !want.matches(blocks[b]) {
				r.t.Fatalf("block %d of %v is not stamp %d", b, id, want)
			}
			count += file.Block(min(want, 1))
		}
		info, err := r.Stat(id)
		r.must(err)
		if info.Blocks != count {
			r.t.Fatalf("%v has %d blocks, want %d", id, info.Blocks, count)
		}
	}
}

// workload makes random changes to a module and to its model.
type workload struct {
	*rig
	*rand.Rand
	model   model
	files   int
	fileLen file.Block
	last    stamp
	refused int
}

func newWorkload(r *rig, seed uint64, files int, fileLen file.Block) *workload {
	return &workload{rig: r, Rand: rand.New(rand.NewPCG(seed, 0)), model: model{}, files: files, fileLen: fileLen}
}

func (w *workload) span() file.Span {
	n := 1 + file.Block(w.Int64N(int64(w.fileLen)))>>w.IntN(10)
	start := file.Block(w.Int64N(int64(w.fileLen - n + 1)))
	return span(start, start+n)
}

func (w *workload) existing() file.ID { return w.model.ids()[w.IntN(len(w.model))] }

// step makes one change. A lack of space is no error, unless it frees space.
func (w *workload) step() (err error) {
	switch n := w.IntN(100); {
	case len(w.model) == 0 || n < 70:
		err = w.writeSome()
	case n < 85:
		id, s := w.existing(), w.span()
		clear(w.model[id][s.Start:s.End])
		return w.Apply([]file.Change{punch(id, s.Start, s.End)})
	case n < 88:
		id := w.existing()
		delete(w.model, id)
		return w.Apply([]file.Change{remove(id)})
	default:
		_, err = w.Tidy(n < 97)
		return err
	}
	if errors.Is(err, file.ErrNoSpace) {
		w.refused++
		return nil
	}
	return err
}

func (w *workload) writeSome() error {
	var op []file.Change
	var total file.Block
	after := model{}
	for range 1 + w.IntN(6) {
		id, s := id(w.IntN(w.files)), w.span()
		if after[id] == nil {
			after[id] = slices.Clone(w.model[id])
			if after[id] == nil {
				after[id], op = make([]stamp, w.fileLen), append(op, create(id))
			}
		}
		op, total = append(op, write(id, s.Start, s.End, w.last+1)), total+s.Len()
		for b := s.Start; b < s.End; b++ {
			w.last++
			after[id][b] = w.last
		}
	}
	free := w.Usage().Free()
	err := w.Apply(op)
	if err == nil {
		maps.Copy(w.model, after)
	} else if errors.Is(err, file.ErrNoSpace) && total <= free {
		w.t.Fatalf("%d blocks were refused with %d free", total, free)
	}
	return err
}

// checkNextData compares the first run of data in some span with the model.
func (w *workload) checkNextData() {
	if len(w.model) == 0 {
		return
	}
	id, within := w.existing(), w.span()
	stamps := w.model[id][within.Start:within.End]
	first := slices.IndexFunc(stamps, func(s stamp) bool { return s != 0 })
	got, err := w.NextData(id, within)
	w.must(err)
	if got.Empty() != (first < 0) ||
		first >= 0 && (got.Start != within.Start+file.Block(first) || slices.Contains(w.model[id][got.Start:got.End], 0)) {
		w.t.Fatalf("NextData of %v in %v: got %v", id, within, got)
	}
}

func (w *workload) run(steps int) {
	w.t.Helper()
	for i := range steps {
		w.must(w.step())
		if i%8 == 7 {
			w.checkpoint()
		}
	}
}

// TestModel also holds on to every root since the last Release, and reads them.
func TestModel(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		for i, size := range []file.Block{4 * mib, 8 * mib, 80 * mib} {
			seed := uint64(i + 1)
			t.Run(fmt.Sprint("Seed", seed), func(t *testing.T) {
				w := newWorkload(newRig(t, k, size, seed), seed, 8, 600)
				w.walk(700)
				if size <= 8*mib && w.refused == 0 {
					t.Error("the device never filled")
				}
				w.tidy()
				w.verify(w.model)
				w.finish()
			})
		}
	})
}

func (w *workload) walk(steps int) {
	kept := map[string]model{"": {}}
	keep := func() { kept[string(w.root)] = w.model.clone() }
	for range steps {
		w.must(w.step())
		w.checkNextData()
		switch n := w.IntN(100); {
		case n < 3 && len(kept) < 3:
			var err error
			w.root, err = w.Commit()
			w.must(err)
			keep()
		case n < 18:
			if n < 5 {
				w.verifyRoots(kept)
			}
			w.checkpoint()
			if n%5 == 0 {
				w.reopen()
			}
			clear(kept)
			keep()
		case n < 20:
			w.check()
			w.verify(w.model)
		}
	}
}

func (w *workload) verifyRoots(kept map[string]model) {
	for root, m := range kept {
		old := &rig{t: w.t, layout: w.layout, disk: w.disk, root: []byte(root)}
		old.options.ReadOnly = true
		old.open()
		old.verify(m)
		old.check()
	}
}
