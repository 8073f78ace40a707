package core_test

import (
	"errors"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/internal/core"
)

// deepTree returns a module whose tree has a few dozen pages.
func deepTree(t *testing.T, k kind) *workload {
	w := newWorkload(newRig(t, k, 32*mib, 1), 1, 1500, 1)
	var op []file.Change
	for n := range w.files {
		w.last++
		op, w.model[id(n)] = append(op, create(id(n)), write(id(n), 0, 1, w.last)), []stamp{w.last}
	}
	w.apply(op...)
	w.reopen()
	return w
}

func (r *rig) copies() [][][2]file.Block {
	r.t.Helper()
	pages, err := core.CopiesOf(r.Module)
	r.must(err)
	return pages
}

func (r *rig) scrub() (total physical.Scrubbed) {
	r.t.Helper()
	for cursor, more := []byte(nil), true; more; more = cursor != nil {
		next, done, err := r.Scrub(cursor)
		r.must(err)
		cursor, total.Checked, total.Repaired = next, total.Checked+done.Checked, total.Repaired+done.Repaired
	}
	return total
}

// address returns where a block of a file lies.
func (r *rig) address(id file.ID, b file.Block) file.Block {
	r.t.Helper()
	pieces, err := r.Module.(*core.Module).Pieces(id, span(b, b+1))
	r.must(err)
	return file.Block(pieces[0].Run().Start)
}

func TestOneBadCopyOfEveryPage(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		w := deepTree(t, k)
		pages := w.copies()
		spoil := func(which int) {
			for i, page := range pages {
				w.disk.FlipBit(page[which][i%2], w.IntN(8*file.BlockSize))
			}
			w.open()
		}
		w.options.ReadOnly = true
		spoil(0)
		writes := w.disk.Counts().Writes
		w.verify(w.model)
		if w.damaged.Load() == 0 || w.scrub().Repaired > 0 {
			t.Error("damage was not reported, or was mended on a read-only device")
		}
		w.options.ReadOnly = false
		w.open()
		if len(w.problems()) != len(pages) || w.disk.Counts().Writes != writes {
			t.Errorf("Check wrote, or found %d problems in %d pages", len(w.problems()), len(pages))
		}

		w.open()
		w.must(core.TreeOf(w.Module).Scan(nil, nil, func(_, _ []byte) bool { return true }))
		w.check() // reading has mended them all

		spoil(1)
		if got, n := w.scrub(), file.Block(len(pages)); got != (physical.Scrubbed{Checked: 4 * n, Repaired: 2 * n}) {
			t.Errorf("the scrub of %d pages did %+v", n, got)
		}
		w.power.Restore()
		w.open()
		w.finish()
	})
}

func TestLostPage(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		w := deepTree(t, k)
		for _, copy := range w.copies()[4] {
			w.disk.Poke(copy[0], nil)
		}
		w.open()
		var lost []file.ID
		for _, id := range w.model.ids() {
			block := buffers(1)
			switch bad, err := w.Fetch(id, 0, block); {
			case errors.Is(err, physical.ErrBroken) && errors.Is(err, file.ErrCorrupt) && len(bad) == 1:
				lost = append(lost, id)
			case err != nil || !w.model[id][0].matches(block[0]):
				t.Fatalf("%v has other bytes, or %v", id, err)
			}
		}
		if len(lost) == 0 || len(lost) > w.files/4 {
			t.Fatalf("%d files were lost", len(lost))
		}
		_, _, scrub := w.Scrub(nil)
		for _, err := range []error{scrub, errors.Join(w.problems()...), w.Apply([]file.Change{remove(lost[1])}), w.Apply(nil)} {
			if !errors.Is(err, physical.ErrBroken) {
				t.Errorf("got %v, want %v", err, physical.ErrBroken)
			}
		}
	})
}

func TestFetchNamesEachBadBlock(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 8*mib, 1)
		r.apply(create(id(0)), write(id(0), 0, 600, 1), punch(id(0), 400, 402))
		r.reopen()
		r.disk.FlipBit(r.address(id(0), 7), 12345)
		r.disk.SetFaults(simdev.Faults{Unreadable: []file.Block{r.address(id(0), 300)}})
		for _, c := range []struct {
			span  file.Span
			bad   []int
			cause error
		}{
			{span(0, 601), []int{7, 300, 400, 401, 600}, file.ErrCorrupt},
			{span(8, 399), []int{292}, file.ErrIO},
			{span(399, 403), []int{1, 2}, file.ErrNotFound},
			{span(8, 300), nil, nil},
		} {
			blocks := buffers(c.span.Len())
			bad, cause := r.Fetch(id(0), c.span.Start, blocks)
			if !slices.Equal(bad, c.bad) || !errors.Is(cause, c.cause) || errors.Is(cause, physical.ErrBroken) {
				t.Errorf("in %v: got %v and %v, want %v and %v", c.span, bad, cause, c.bad, c.cause)
			}
			for i, block := range blocks {
				if !slices.Contains(bad, i) && !(stamp(c.span.Start) + stamp(i+1)).matches(block) {
					t.Errorf("in %v: block %d has other bytes", c.span, i)
				}
			}
		}
		if bad, cause := r.Fetch(id(1), 0, buffers(2)); len(bad) != 2 || !errors.Is(cause, file.ErrNotFound) {
			t.Errorf("from a missing file: got %v and %v", bad, cause)
		}
		r.finish()
	})
}

func TestTidyKeepsDamageVisible(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		w := scatteredFiles(t, k)
		for n := range w.files {
			w.disk.FlipBit(w.address(id(n), 50), n)
		}
		before := w.root
		w.tidy()
		if slices.Equal(before, w.root) {
			t.Fatal("there was nothing to tidy")
		}
		for n := range w.files {
			if err := w.Read(id(n), 50, buffers(1), file.Requested); !errors.Is(err, file.ErrCorrupt) {
				t.Errorf("got %v, want %v", err, file.ErrCorrupt)
			}
		}
		w.finish()
	})
}

func TestLyingDisk(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		base, noticed, mended := scatteredFiles(t, k), 0, 0
		for seed := range uint64(40) {
			w := base.fork(seed)
			w.disk.SetFaults(simdev.Faults{Seed: seed, DroppedWrites: 0.03, TornWrites: 0.03, MisdirectedWrites: 0.03})
			committed := w.runUntilBroken(40)
			w.disk.SetFaults(simdev.Faults{})
			w.open()
			noticed += w.verifyOrFail(committed)
			if _, _, err := w.Scrub(nil); err == nil {
				w.check()
				w.open()
				w.finish()
				mended++
			}
		}
		if noticed == 0 || mended == 0 {
			t.Errorf("%d blocks were bad, and %d trees could be mended", noticed, mended)
		}
	})
}

// runUntilBroken returns the model of the last root.
func (w *workload) runUntilBroken(steps int) model {
	committed := w.model.clone()
	for i := range steps {
		err := w.step()
		if err == nil && i%8 == 7 {
			var root physical.Root
			root, err = w.Commit()
			if err == nil {
				w.root, committed = root, w.model.clone()
				w.Release()
			}
		}
		if errors.Is(err, physical.ErrBroken) {
			break
		}
		w.must(err)
	}
	return committed
}

// verifyOrFail checks that each block reads right or not at all, and counts the latter.
func (w *workload) verifyOrFail(m model) (failed int) {
	w.t.Helper()
	blocks := buffers(w.fileLen)
	for id, stamps := range m {
		bad, _ := w.Fetch(id, 0, blocks)
		for b, want := range stamps {
			if slices.Contains(bad, b) {
				failed += int(min(want, 1))
			} else if want == 0 || !want.matches(blocks[b]) {
				w.t.Fatalf("block %d of %v has other bytes", b, id)
			}
		}
	}
	return failed
}

func TestContradictsNeedsNoData(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 32*mib, 1)
		r.apply(create(id(0)), write(id(0), 3, 303, 1))
		r.reopen()
		r.disk.SetFaults(simdev.Faults{Unreadable: []file.Block{r.address(id(0), 3), r.address(id(0), 300)}})
		verifier, block := r.Module.(physical.Verifier), buffers(1)[0]
		for at := file.Block(3); at < 303; at++ {
			stamp(at - 2).fill(block)
			if verifier.Contradicts(id(0), at, block) {
				t.Fatalf("block %d is contradicted by its own contents", at)
			}
			block[100]++
			if !verifier.Contradicts(id(0), at, block) {
				t.Fatalf("block %d passes with a wrong byte", at)
			}
			block[100]--
		}
		if verifier.Contradicts(id(0), 2, block) || verifier.Contradicts(id(0), -1, block) || verifier.Contradicts(id(1), 3, block) {
			t.Error("a hole or a missing file has a checksum")
		}
	})
}
