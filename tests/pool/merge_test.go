package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simpool"
	"loris/physical"
)

func disks(count, mebibytes int, layout string) []simpool.Spec {
	return slices.Repeat([]simpool.Spec{{MiB: mebibytes, Layout: layout, Class: physical.HDD}}, count)
}

// streamAndTidy reads a file as a stream does, and gives the pool idle time.
func (w *world) streamAndTidy(volume string, n file.Number) error {
	blocks := file.Split(make([]byte, len(w.tree(volume)[n].blocks)*file.BlockSize))
	if err := w.Pool.WriteBack(); err != nil {
		return err
	}
	if err := w.Pool.Read(w.file(volume, n), 0, blocks, file.Internal); err != nil {
		return err
	}
	return w.Pool.Tidy(w.T.Context())
}

// age overwrites some blocks of each of a file's first mebibytes after each of some snapshots.
func (w *world) age(n file.Number, size file.Block, snapshots int) {
	for range snapshots {
		w.mustSnapshot("main")
		w.scatter(n, size, 2)
	}
}

// destroySnapshots destroys those of main, but for the newest few.
func (w *world) destroySnapshots(but int) {
	names := slices.Sorted(maps.Keys(w.now("main").snapshots))
	for _, name := range names[:len(names)-but] {
		w.Must(w.destroySnapshot("main@" + name))
	}
	w.settle()
}

func (w *world) idle() {
	w.T.Helper()
	w.settle()
	w.Must(w.Pool.Tidy(w.T.Context()))
	w.settle()
}

// seeksToRead returns how often the busiest disk seeks while a file is read, once its
// metadata is cached. The reads are too short to count as a stream.
func (w *world) seeksToRead(n file.Number) (most int) {
	const request = 64
	blocks := file.Split(make([]byte, request*file.BlockSize))
	for range 2 {
		var before []int
		for _, d := range w.Disks {
			before = append(before, d.Counts().Seeks)
		}
		for at := 0; at < len(w.tree("main")[n].blocks); at += request {
			w.Must(w.Pool.Read(w.file("main", n), file.Block(at), blocks, file.Internal))
		}
		most = 0
		for i, d := range w.Disks {
			most = max(most, d.Counts().Seeks-before[i])
		}
	}
	return most
}

// expectRest fails unless more idle time writes nothing, and the pool is sound.
func (w *world) expectRest() {
	w.T.Helper()
	before := w.Writes()
	w.idle()
	if w.Writes() != before {
		w.T.Errorf("a pool with nothing left to merge wrote %d times", w.Writes()-before)
	}
	w.verify()
	w.Check()
}

func TestIdleTimeUndoesAge(t *testing.T) {
	const size = 12
	for name, c := range map[string]struct {
		raid, layout string
		format       physical.FormatVersion
		settings     []string
	}{
		"mirror":     {raid: "mirror", layout: "extent"},
		"parity":     {raid: "parity:2+1", layout: "log"},
		"compressed": {raid: "mirror", layout: "extent", settings: []string{"compress", "zstd"}},
		"format 1":   {raid: "parity:2+1", layout: "extent", format: physical.Format1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(simpool.New(t, simpool.Config{Bare: true, Format: c.format}, c.raid, disks(3, 96, c.layout)...), 1)
			n := w.stream("main", size, c.settings...)
			w.idle()
			seeks, used := w.seeksToRead(n), w.used()
			w.age(n, size, 12)
			w.mustSnapshot("main") // which separates nothing
			w.destroySnapshots(1)
			if aged := w.seeksToRead(n); aged < 10*size {
				t.Fatalf("the aged file takes only %d seeks", aged)
			}
			w.Reopen()
			w.idle()
			if got := w.seeksToRead(n); got > seeks+size/2 {
				t.Errorf("it takes %d seeks to read, and took %d when it was new", got, seeks)
			}
			if w.used() > used+used/20 {
				t.Errorf("it takes %d bytes, and took %d when it was new", w.used(), used)
			}
			w.expectRest()
		})
	}
}

// Format 1 has no list of split files, so there it takes a stream to find this one.
func TestAFileThatWasOverwrittenInPlaceComesTogetherAgain(t *testing.T) {
	const size = 8
	for _, format := range []physical.FormatVersion{physical.Format1, physical.Format2} {
		w := newWorld(simpool.New(t, simpool.Config{Bare: true, Format: format}, "none", disks(1, 96, "log")...), 1)
		n := w.stream("main", size)
		for range 6 {
			w.scatter(n, size, 1)
		}
		aged := w.seeksToRead(n)
		if format == physical.Format1 {
			w.Must(w.streamAndTidy("main", n))
		}
		w.idle()
		if got := w.seeksToRead(n); got > size || aged < 6*size {
			t.Errorf("format %d: it went from %d seeks to %d", format, aged, got)
		}
		w.Must(w.streamAndTidy("main", n))
		w.expectRest()
	}
}

func TestAnUpgradedPoolFindsWhatHasAged(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{Bare: true, Format: physical.Format1}, "none", disks(1, 64, "extent")...), 1)
	n := w.stream("main", 2)
	w.age(n, 2, 5)
	w.Must(w.Pool.Upgrade())
	w.idle() // while the snapshots still separate it all
	w.destroySnapshots(0)
	w.idle()
	if seeks := w.seeksToRead(n); seeks > 2 {
		t.Errorf("it takes %d seeks to read", seeks)
	}
	w.expectRest()
}

func TestAStreamedFileIsLaidOutUnderItsSnapshots(t *testing.T) {
	const size = 8
	for _, raid := range []string{"none", "parity:2+1"} {
		w := newWorld(simpool.New(t, simpool.Config{Bare: true}, raid, disks(3, 96, "extent")...), 1)
		n := w.stream("main", size)
		w.age(n, size, 6)
		w.idle()
		seeks, used := w.seeksToRead(n), w.used()
		w.Must(w.streamAndTidy("main", n))
		w.idle()
		if got := w.seeksToRead(n); got > size || seeks < 3*size || w.used() > used+used/16 {
			t.Errorf("%s: it went from %d seeks and %d bytes to %d and %d", raid, seeks, used, got, w.used())
		}
		w.verify()
		w.Must(w.rollback("main@" + slices.Sorted(maps.Keys(w.now("main").snapshots))[3]))
		w.destroySnapshots(0)
		w.idle()
		if got := w.seeksToRead(n); got > size {
			t.Errorf("%s: after a rollback, it takes %d seeks", raid, got)
		}
		w.expectRest()
	}
}

// Each block that a snapshot keeps would keep its whole frame.
func TestLayingOutKeepsToItsBudget(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{Bare: true}, "none", disks(1, 96, "extent")...), 1)
	n := w.stream("main", 8, "compress", "zstd")
	w.age(n, 8, 30)
	w.idle()
	used := w.used()
	w.Must(w.streamAndTidy("main", n))
	if w.used() > used+8<<20/8 {
		t.Errorf("it went from %d bytes to %d", used, w.used())
	}
}

func TestMergingKeepsClonesShared(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{Bare: true}, "none", disks(1, 96, "extent")...), 1)
	original := w.stream("main", 16)
	clone := w.copy(original)
	w.age(clone, 16, 4)
	w.destroySnapshots(0)
	w.Must(w.streamAndTidy("main", clone))
	w.expectUsed("with both files", 16)
	w.Must(w.apply("main", original, file.Change{Kind: file.Delete}))
	w.idle()
	if seeks := w.seeksToRead(clone); seeks > 4 {
		t.Errorf("once it has its blocks to itself, the clone takes %d seeks", seeks)
	}
	w.expectRest()
}

func TestAFullPoolIsMerged(t *testing.T) {
	const size = 8
	w := newWorld(simpool.New(t, simpool.Config{Bare: true}, "mirror", disks(2, 128, "extent")...), 1)
	n := w.stream("main", size)
	w.age(n, size, 8)
	w.destroySnapshots(0)
	filler := w.stream("main", 0)
	at := file.Block(0)
	for blocks := file.Block(mib); blocks > 0; {
		err := w.write("main", filler, at, blocks)
		if errors.Is(err, file.ErrNoSpace) {
			blocks /= 4
			continue
		}
		w.Must(err)
		at += blocks
	}
	aged := w.seeksToRead(n)
	w.idle()
	if got := w.seeksToRead(n); got > aged/2 {
		t.Errorf("it went from %d seeks to %d", aged, got)
	}
	w.Must(w.apply("main", filler, file.Change{Kind: file.Delete}))
	w.idle()
	if got := w.seeksToRead(n); got > size/2 {
		t.Errorf("with room again, it takes %d seeks", got)
	}
	w.expectRest()
}

func TestAWriteOvertakesAMerge(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", disks(1, 64, "extent")...), 0)
	id := m.stream(mib, "")
	s, err := m.Pool.CreateSnapshot(id.Volume, "s")
	m.Must(errors.Join(err, m.write(id, 7, 1), m.Pool.DestroySnapshot(s.ID), m.Pool.Settle(t.Context())))
	var met atomic.Bool
	m.reopenHooked(&hooks{fetch: func(piece file.ID, _ file.Block) {
		if piece.Number == id.Number && !met.Swap(true) {
			m.Must(errors.Join(m.write(id, 3, 1), m.Pool.WriteBack())) // in place, so its extent stays as it is
		}
	}})
	m.Must(m.Pool.Tidy(t.Context()))
	if !met.Load() {
		t.Fatal("nothing was merged")
	}
	m.Reopen()
	m.verify()
	m.Check()
}

func TestPowerCutAtEveryStepOfAMerge(t *testing.T) {
	base := newWorld(simpool.New(t, simpool.Config{Bare: true, Limits: limits.Tiny()}, "parity:2+1", disks(3, 64, "extent")...), 1)
	n := base.stream("main", 2)
	base.age(n, 2, 3)
	base.destroySnapshots(1)
	base.Close()
	for step, whole := 1, false; !whole && !t.Failed(); step += 1 + step/int(16*rounds(1)) {
		t.Run(fmt.Sprint("step ", step), func(t *testing.T) {
			w := newWorld(base.Clone(t, uint64(step)), 1)
			w.eras = maps.Clone(base.eras)
			w.Open()
			w.Power.CutAfter(step)
			err := w.streamAndTidy("main", n)
			whole = !w.Power.Off()
			if whole && (err != nil || step < 10) {
				t.Fatalf("the merge ended within %d steps: %v", step, err)
			}
			w.Abandon()
			w.Check()
			w.Open()
			w.recovered()
		})
	}
}
