package pool

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simpool"
)

// hugeChunks is the length of a file that is huge under tiny limits.
const hugeChunks = 12

// sparse makes a file with sixteen blocks in each mebibyte.
func (w *world) sparse() file.Number {
	n := w.stream("main", 0)
	for at := range file.Block(hugeChunks) {
		w.Must(w.write("main", n, at*mib+at, 16))
	}
	return n
}

func (w *world) truncate(n file.Number, blocks file.Block) error {
	return w.apply("main", n, file.Change{Kind: file.Punch, Span: file.Span{Start: blocks, End: file.MaxBlock}})
}

func TestAHugeFileIsFreedInSteps(t *testing.T) {
	for name, erase := range map[string]func(*world, file.Number) error{
		"delete":   func(w *world, n file.Number) error { return w.apply("main", n, file.Change{Kind: file.Delete}) },
		"truncate": func(w *world, n file.Number) error { return w.truncate(n, 9) },
	} {
		small := limits.Tiny()
		small.DeferredFrees = 100 // so that all which is released is freed
		w := newWorld(simpool.New(t, simpool.Config{Limits: small}, "none", simpool.Mixed(64)...), 1)
		n := w.sparse()
		w.settle()
		full, data := w.used(), int64(hugeChunks*16*file.BlockSize)
		w.Must(erase(w, n))
		w.Must(w.durable(w.Pool.Checkpoint()))
		if freed := full - w.used(); freed > data/3 || w.Pool.Volumes()[0].Used > data/hugeChunks {
			t.Errorf("%s: one step freed %d of %d bytes, and the volume counts %d", name, freed, data, w.Pool.Volumes()[0].Used)
		}
		w.Check()
		w.Open()
		w.verify()
		w.settle()
		if freed := full - w.used(); freed < data*3/4 {
			t.Errorf("%s: only %d of %d bytes came back", name, freed, data)
		}
		w.Check()
	}
}

// Random work meets the ends of huge files that have yet to be freed.
func TestWorkBesideVoidEntries(t *testing.T) {
	for seed := range rounds(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			config := simpool.Config{Bare: seed%3 == 2, Limits: limits.Tiny()}
			w := newWorld(simpool.New(t, config, pickRAID(seed), simpool.Mixed(64, 64, 64)...), seed)
			for range 6 {
				n := w.sparse()
				w.Must(w.Pool.WriteBack())
				for range 12 {
					w.Must(w.besideVoid(n))
				}
				w.verify()
				w.Power.CutAfter(w.rand.IntN(40))
				if w.truncate(n, 0) == nil && w.apply("main", n, file.Change{Kind: file.Delete}) == nil {
					_ = w.durable(w.Pool.Settle(t.Context())) // which the power may cut short
				}
				w.Abandon()
				w.Check()
				w.Open()
				w.recovered()
			}
			w.empty()
			w.Check()
		})
	}
}

func (w *world) besideVoid(n file.Number) error {
	at, snapshots := file.Block(w.rand.IntN(hugeChunks*mib)), slices.Sorted(maps.Keys(w.now("main").snapshots))
	if _, exists := w.tree("main")[n]; !exists {
		return w.apply("main", n, file.Change{Kind: file.Create}, file.Change{Kind: file.Resize, Size: 1 << 40})
	}
	switch choice := w.rand.IntN(12); {
	case choice < 3:
		if err := w.truncate(n, at/2); err != nil {
			return err
		}
		return w.Pool.WriteBack()
	case choice < 6:
		return w.write("main", n, at, 20)
	case choice == 6:
		return w.apply("main", n, file.Change{Kind: file.Reserve, Span: file.Span{Start: at, End: at + 9}})
	case choice == 7:
		return w.clone("main", n, file.Span{End: 8}, "main", n, 8+at)
	case choice == 8 && len(snapshots) > 0:
		return w.rollback("main@" + snapshots[len(snapshots)-1])
	case choice <= 9:
		_, err := w.snapshot("main")
		return err
	case choice == 10:
		if err := w.apply("main", n, file.Change{Kind: file.Delete}); err != nil {
			return err
		}
		return w.besideVoid(n) // which makes it again
	}
	return w.Pool.WriteBack()
}
