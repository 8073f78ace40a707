package core_test

import (
	"errors"
	"testing"

	"loris/file"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/log"
)

func TestExtentKeepsGrowingFilesTogether(t *testing.T) {
	const files, length, step = 8, 2 * mib, 4
	r := newRig(t, kind{extent.Layout{}, true}, 256*mib, 1)
	for at := file.Block(0); at < length; at += step {
		for n := range files {
			if at == 0 {
				r.apply(create(id(n)))
			}
			r.apply(write(id(n), at, at+step, 1))
		}
		r.reopen() // the room behind a file is in no one's memory
	}
	for n := range files {
		if seeks := r.seeksToRead(id(n), length); seeks > 5 {
			t.Errorf("reading file %d took %d seeks", n, seeks)
		}
	}
	r.finish()
}

func TestExtentDefragments(t *testing.T) {
	const length = 12 * mib
	w := newWorkload(newRig(t, kind{extent.Layout{}, true}, 64*mib, 1), 1, 2, length)
	w.model[id(0)] = make([]stamp, length)
	w.apply(create(id(0)))
	w.overwrite(id(0), span(0, length))
	for at := file.Block(5); at < length; at += 30 {
		w.overwrite(id(0), span(at, at+1))
	}
	before := w.seeksToRead(id(0), length)
	w.tidy()
	if after := w.seeksToRead(id(0), length); before < 50 || after > 4 || w.Usage().Used > length+mib {
		t.Errorf("reading took %d seeks, and then %d, with %d blocks used", before, after, w.Usage().Used)
	}
	w.verify(w.model)
	w.finish()
}

func TestLogAppendsEverything(t *testing.T) {
	r := newRig(t, kind{log.Layout{}, true}, 64*mib, 1)
	r.apply(create(id(0)), write(id(0), 0, 8*mib, 1))
	r.checkpoint()
	var op []file.Change
	for n := range file.Block(500) {
		op = append(op, write(id(0), n*77%2000, n*77%2000+1, 1))
	}
	before := r.disk.Counts()
	r.apply(op...)
	r.checkpoint()
	if after := r.disk.Counts(); after.Seeks-before.Seeks > 2 || after.Writes-before.Writes > 4 {
		t.Errorf("the requests went from %+v to %+v", before, after)
	}
	r.finish()
}

func TestCopiesLieApart(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		w := newWorkload(newRig(t, k, 32*mib, 1), 1, 6, 200)
		for range 40 {
			w.run(8)
			for _, page := range w.copies() {
				if gap := page[1][0] - page[0][0]; max(gap, -gap) < 16 {
					t.Fatalf("a page lies at %v", page)
				}
			}
		}
	})
}

func TestOpenRefuses(t *testing.T) {
	r := newRig(t, kind{layout: extent.Layout{}}, 8*mib, 1)
	r.apply(create(id(0)))
	r.checkpoint()
	open := func(layout physical.Layout, size file.Block, root physical.Root) error {
		_, err := layout.Open(r.power.Disk(size).Open(), root, r.options)
		return err
	}
	r.options.ReadOnly = true
	r.open()
	for i, c := range []struct{ got, want error }{
		{open(log.Layout{}, 8*mib, r.root), file.ErrInvalid},
		{open(r.layout, 7*mib, r.root), physical.ErrTruncated},
		{open(r.layout, 8*mib, r.root[1:]), physical.ErrBroken},
		{open(r.layout, 9, nil), file.ErrInvalid},
		{r.Apply([]file.Change{remove(id(0))}), file.ErrReadOnly},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("case %d: got %v, want %v", i, c.got, c.want)
		}
	}
}
