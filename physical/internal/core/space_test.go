package core_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
	"loris/physical/log"
)

// fill writes files of a length for as long as a pool would admit them, and
// returns their number.
func (r *rig) fill(length file.Block) (files int) {
	r.t.Helper()
	blocks := buffers(length)
	for {
		cost := length.Bytes() + length.Bytes()*15/1000 + 256
		var op []file.Change
		for range min(r.Usage().Free().Bytes(), 32<<20) / cost {
			op, files = append(op, create(id(files)), file.WriteBlocks(id(files), 0, blocks)), files+1
		}
		if op == nil {
			return files
		}
		r.apply(op...)
		r.checkpoint()
	}
}

// stuff fills the open reserve as well.
func (r *rig) stuff() {
	r.t.Helper()
	last := id(1 << 30)
	r.apply(create(last))
	for at := file.Block(0); ; {
		n := max(1, r.Usage().Room)
		err := r.Apply([]file.Change{write(last, at, at+n, 1)})
		if errors.Is(err, file.ErrNoSpace) && r.Usage().Room == 0 {
			return
		}
		r.must(err)
		r.checkpoint()
		at += n
	}
}

func TestFreeSpaceFits(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		const size = 128 * mib
		r := newRig(t, k, size, 1)
		promised := r.Usage().Free()
		if fitted := file.Block(r.fill(mib)) * mib; promised < size*96/100 || fitted < promised*98/100 {
			t.Errorf("of %d blocks, %d were free and %d fitted", size, promised, fitted)
		}
		r.finish()
	})
}

// The worst that a full device can be asked: to change every page and free little.
func TestFullDeviceCanDelete(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 64*mib, 1)
		files := r.fill(1)
		if u := r.Usage(); u.Room < mib {
			t.Errorf("%d small files have eaten the reserve: %+v", files, u)
		}
		r.stuff()
		var op []file.Change
		for n := 0; n < files; n += 2 {
			op = append(op, remove(id(n)))
		}
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(op), func(i, j int) { op[i], op[j] = op[j], op[i] })
		r.apply(op...)
		r.reopen()
		r.finish()
	})
}

func TestFullDeviceCanPunch(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		const length = 4 * mib
		r := newRig(t, k, 64*mib, 1)
		files := r.fill(length)
		r.stuff()
		var op []file.Change
		for n := range files {
			for at := file.Block(0); at < length; at += 2 {
				op = append(op, punch(id(n), at, at+1))
			}
		}
		r.apply(op...)
		r.reopen()
		r.check()
		r.tidy()
		if slices.ContainsFunc(r.copies(), func(page [][2]file.Block) bool { return len(page) < 2 }) {
			t.Error("a page still has one copy")
		}
		// What is free now is single blocks, for pages and for data.
		for n := 0; r.Usage().Free() > mib; n++ {
			r.apply(create(id(files+n)), write(id(files+n), 0, mib, 1))
			r.checkpoint()
		}
		r.reopen()
		r.finish()
	})
}

func TestLogOverwrittenFiveTimes(t *testing.T) {
	const size, each = 64 * mib, 2 * mib
	for _, cleaning := range []bool{true, false} {
		r := newRig(t, kind{log.Layout{}, true}, size, 1)
		r.options.Memory = 0
		r.open()
		w := newWorkload(r, 1, 1, size*8/10)
		w.model[id(0)] = make([]stamp, w.fileLen)
		w.apply(create(id(0)))
		w.overwrite(id(0), span(0, w.fileLen))
		for range 5 * w.fileLen / each {
			var op []file.Change
			for range each {
				at := file.Block(w.Int64N(int64(w.fileLen)))
				w.last++
				op, w.model[id(0)][at] = append(op, write(id(0), at, at+1, w.last)), w.last
			}
			w.apply(op...)
			for more := cleaning; more; {
				var err error
				more, err = w.Tidy(w.IntN(4) == 0)
				w.must(err)
			}
			w.checkpoint()
		}
		w.reopen()
		w.verify(w.model)
		w.finish()
	}
}

func TestTidyMakesRoomToStream(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		const length = 8
		r := newRig(t, k, 64*mib, 1)
		files := r.fill(length)
		for n := 0; n < files; n += 3 {
			r.apply(remove(id(n)))
		}
		r.tidy()
		r.apply(create(id(files)), write(id(files), 0, 6*mib, 1))
		if seeks := r.seeksToRead(id(files), 6*mib); seeks > 40 {
			t.Errorf("reading took %d seeks", seeks)
		}
		r.finish()
	})
}

func (r *rig) seeksToRead(id file.ID, blocks file.Block) int {
	r.t.Helper()
	r.reopen()
	before := r.disk.Counts().Seeks
	r.must(r.Read(id, 0, buffers(blocks), file.Requested))
	return r.disk.Counts().Seeks - before
}

func TestHugeDevice(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		const size file.Block = 20e12 / file.BlockSize
		w := newWorkload(newRig(t, k, size, 1), 1, 4, 300)
		w.run(16)
		w.Module.(*core.Module).SetCursor(space.Addr(size - 100))
		w.run(16)
		w.reopen()
		w.run(16)
		w.tidy()
		w.verify(w.model)
		before := w.disk.Counts()
		w.open()
		if w.Usage().Free() < size*999/1000 {
			t.Errorf("the usage is %+v", w.Usage())
		}
		w.checkpoint()
		if w.disk.Counts() != before || before.BlocksRead > 100*mib {
			t.Errorf("the requests were %+v, and after an Open and a Commit %+v", before, w.disk.Counts())
		}
		w.finish()
	})
}
