package core_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
)

// fork returns a workload of its own on a copy of the disk, at the last root.
func (w *workload) fork(powerSeed uint64) *workload {
	r := &rig{t: w.t, layout: w.layout, options: w.options, power: simdev.NewPower(powerSeed), root: w.root}
	r.disk = w.disk.Clone(r.power)
	r.options.Damaged = func(error) { r.damaged.Add(1) }
	r.open()
	f := *w
	f.rig, f.model, f.Rand = r, w.model.clone(), rand.New(rand.NewPCG(7, 7))
	return &f
}

// cutEverywhere runs a round of work and a Commit twice over, with the power
// failing at each write and flush in turn. Every root since the last Release must
// then be whole, and take further work.
func cutEverywhere(t *testing.T, base *workload, round func(*workload) error) (cuts int) {
	for finished := false; !finished; cuts++ {
		w := base.fork(uint64(cuts))
		w.power.CutAfter(cuts + 1)
		kept := map[string]model{string(w.root): base.model}
		var err error
		for i := 0; i < 2 && err == nil; i++ {
			if i > 0 {
				w.Release()
				kept = map[string]model{string(w.root): kept[string(w.root)]}
			}
			var root physical.Root
			err = round(w)
			if err == nil {
				root, err = w.Commit()
			}
			if err == nil {
				w.root, kept[string(root)] = root, w.model.clone()
			}
		}
		finished = err == nil
		if !finished && !errors.Is(err, file.ErrIO) {
			t.Fatalf("cut %d: %v", cuts, err)
		}
		w.power.Restore()
		w.verifyRoots(kept)
		w.model = kept[string(w.root)].clone()
		w.open()
		w.run(3)
		w.finish()
	}
	return cuts
}

func TestPowerCutDuringCommit(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		base := newWorkload(newRig(t, k, 4*mib, 1), 1, 6, 150)
		base.run(80)
		cuts := cutEverywhere(t, base, func(w *workload) (err error) {
			for i := 0; i < 8 && err == nil; i++ {
				err = w.step()
			}
			return err
		})
		t.Log(cuts, "cuts")
	})
}

func TestPowerCutDuringTidy(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		base := scatteredFiles(t, k)
		cuts := cutEverywhere(t, base, func(w *workload) (err error) {
			for i := 0; i < 4 && err == nil; i++ {
				_, err = w.Tidy(true)
			}
			return err
		})
		t.Log(cuts, "cuts")
		if cuts < 10 {
			t.Error("there was too little to tidy")
		}
	})
}

// scatteredFiles returns a module with work for Tidy.
func scatteredFiles(t testing.TB, k kind) *workload {
	w := newWorkload(newRig(t, k, 5*mib, 1), 1, 6, 100)
	for round := range 12 {
		for n := range w.files {
			if round == 0 {
				w.apply(create(id(n)))
				w.model[id(n)] = make([]stamp, w.fileLen)
				w.overwrite(id(n), span(0, w.fileLen))
			}
			for range 8 {
				at := file.Block(w.Int64N(int64(w.fileLen)))
				w.overwrite(id(n), span(at, at+1))
			}
		}
		w.checkpoint()
	}
	return w
}

func (w *workload) overwrite(id file.ID, s file.Span) {
	w.t.Helper()
	w.apply(write(id, s.Start, s.End, w.last+1))
	for b := s.Start; b < s.End; b++ {
		w.last++
		w.model[id][b] = w.last
	}
}

// A large operation writes the tree out before its Commit.
func TestPowerCutDuringLargeOperation(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		base := newWorkload(newRig(t, k, 16*mib, 1), 1, 2, 50)
		base.run(8)
		cutEverywhere(t, base, func(w *workload) error {
			op := []file.Change{create(id(9))}
			for i := range 150 {
				op = append(op, file.Change{Kind: file.SetAttr, File: id(9), Key: file.Key(rune(i + 1)), Value: make([]byte, 2000)})
			}
			before := w.disk.Counts().Writes
			err := w.Apply(op)
			if err == nil && w.disk.Counts().Writes == before {
				t.Fatal("the changed pages stayed in memory")
			}
			if err == nil {
				err = w.Apply([]file.Change{remove(id(9))})
			}
			return err
		})
	})
}

func TestFailureStopsWriting(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		for _, faults := range []simdev.Faults{{WriteErrors: 1}, {FailedFlushes: 1}} {
			w := scatteredFiles(t, k)
			w.disk.SetFaults(faults)
			_ = w.Apply([]file.Change{write(id(0), 0, 9, 1<<40)})
			_, first := w.Commit()
			w.disk.SetFaults(simdev.Faults{})
			_, again := w.Commit()
			_, tidy := w.Tidy(true)
			for _, err := range []error{first, again, tidy, w.Apply([]file.Change{remove(id(1))})} {
				if !errors.Is(err, file.ErrIO) {
					t.Fatalf("after %+v: got %v, want an I/O error", faults, err)
				}
			}
			w.power.Restore()
			w.open()
			w.verify(w.model)
			w.finish()
		}
	})
}
