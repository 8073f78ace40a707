package pool

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func sharingPool(t *testing.T, raid string, mib ...int) *world {
	w := newWorld(simpool.New(t, simpool.Config{Bare: true}, raid, simpool.Mixed(mib...)...), 1)
	t.Cleanup(func() {
		if !t.Failed() {
			w.verify()
			w.Check()
		}
	})
	return w
}

// scatter overwrites some blocks of each mebibyte.
func (w *world) scatter(n file.Number, size, blocks file.Block) {
	w.T.Helper()
	for at := range size {
		w.Must(w.write("main", n, at*mib+file.Block(w.rand.IntN(int(mib-blocks))), blocks))
	}
}

func (w *world) setPolicy(n file.Number, settings ...string) {
	w.T.Helper()
	w.Must(w.apply("main", n, policy(file.ID{}, settings...)))
}

// expectUsed allows a mebibyte and a fiftieth for metadata.
func (w *world) expectUsed(when string, mebibytes int64, names ...logical.DeviceName) {
	w.T.Helper()
	if got, want := w.used(names...), mebibytes<<20; got < want-want/50 || got > want+want/50+1<<20 {
		w.T.Fatalf("%s, %v use %.1f MiB, not %d", when, names, float64(got)/(1<<20), mebibytes)
	}
}

// levels returns the RAID levels that the data of a file in main has.
func (w *world) levels(n file.Number) string {
	var levels []string
	w.Must(w.Pool.Ranges(w.file("main", n), file.Whole(), func(r logical.Range) bool {
		levels = append(levels, r.RAID.String())
		return true
	}))
	return fmt.Sprint(slices.Compact(levels))
}

func TestEveryMoveKeepsBlocksShared(t *testing.T) {
	w := sharingPool(t, "none", 128, 128, 128, 128)
	original := w.stream("main", 24)
	w.mustSnapshot("main")
	clone := w.copy(original)
	w.scatter(original, 24, 1)
	w.scatter(clone, 24, 1)
	w.expectUsed("at first", 24)

	w.Must(w.Pool.Move(t.Context(), []logical.Move{{File: w.file("main", original), To: []logical.DeviceName{"d1"}}}, nil))
	w.expectUsed("after a move", 24)
	w.expectUsed("after a move", 0, "d0")

	w.setPolicy(clone, "raid", "parity:2+1")
	w.settle()
	w.expectUsed("after re-encoding", 36)

	heir, err := w.NewDisk(w.Specs[1])
	w.Must(err)
	w.Must(w.Pool.Replace(t.Context(), "d1", heir, nil))
	w.Must(w.Pool.Remove(t.Context(), "d2", false, nil))
	w.expectUsed("after two devices have left", 36)
}

func TestSharedDataKeepsTheStrongestRedundancy(t *testing.T) {
	w := sharingPool(t, "mirror", 64, 64, 64)
	original := w.stream("main", 8)
	clone := w.copy(original)
	expect := func(when, level string, mebibytes int64) {
		t.Helper()
		w.settle()
		w.expectUsed(when, mebibytes)
		if h, err := w.Pool.Health(); w.levels(original) != level || h.Pending > 0 || h.Degraded || err != nil {
			t.Fatalf("%s, the original is %s, not %s: %+v, %v", when, w.levels(original), level, h, err)
		}
	}
	w.setPolicy(clone, "raid", "none")
	expect("with the clone lowered", "[mirror]", 16)
	w.setPolicy(clone, "raid", "mirror:3")
	expect("with the clone raised", "[mirror:3]", 24)

	snapshot := w.mustSnapshot("main")
	w.setPolicy(clone, "raid", "none")
	w.setPolicy(original, "raid", "none")
	expect("with both lowered after a snapshot", "[mirror:3]", 24)
	w.Must(w.destroySnapshot(snapshot))
	expect("without the snapshot", "[none]", 8)
}

func TestFilesOfDifferentWishesStopSharing(t *testing.T) {
	for _, setting := range [][]string{{"tier", "hdd"}, {"compress", "zstd"}} {
		t.Run(setting[0], func(t *testing.T) {
			w := sharingPool(t, "none", 64, 64)
			original := w.stream("main", 8)
			clone, twin := w.copy(original), w.copy(original)
			w.setPolicy(clone, setting...)
			w.settle()
			info, err := w.Pool.Stat(w.file("main", original))
			devices, _ := w.Pool.GetAttr(w.file("main", original), file.DevicesKey)
			if err != nil || info.Saved > 0 || string(devices) != "d0" {
				t.Errorf("the original has changed: %+v on %s, %v", info, devices, err)
			}
			if err := w.clone("main", original, file.Span{End: 1}, "main", clone, 0); !errors.Is(err, file.ErrUnshareable) {
				t.Errorf("cloning again gave %v", err)
			}
			apart := w.used() - 8<<20
			w.Must(w.apply("main", clone, file.Change{Kind: file.Delete}))
			w.setPolicy(original, setting...)
			w.setPolicy(twin, setting...)
			if w.settle(); apart < 2<<20 || w.used() > apart+1<<20 {
				t.Errorf("one changed file takes %d bytes, two that changed together %d", apart, w.used())
			}
		})
	}
}

func TestWhatOnlySnapshotsHoldLeavesTheSSD(t *testing.T) {
	w := sharingPool(t, "none", 128, 128)
	deleted, rewritten, patched := w.stream("main", 8), w.stream("main", 8), w.stream("main", 8)
	w.mustSnapshot("main")
	w.Must(w.apply("main", deleted, file.Change{Kind: file.Delete}))
	for at := range file.Block(8) {
		w.Must(w.write("main", rewritten, at*mib, mib))
		w.Must(w.write("main", patched, at*mib+9, mib*3/4))
	}
	w.settle()
	w.expectUsed("in all", 16+8+8+6)
	w.expectUsed("of live data", 16, "d0")
}

func TestExclusiveIsWhatDestroyingFrees(t *testing.T) {
	w := sharingPool(t, "mirror", 128, 128, 128)
	a, b := w.stream("main", 8), w.stream("main", 8, "raid", "parity:2+1", "compress", "zstd")
	c := w.copy(a)
	var snapshots []string
	for range 4 {
		snapshots = append(snapshots, w.mustSnapshot("main"))
		w.scatter(a, 8, 100)
		w.Must(w.write("main", b, 0, 4*mib))
	}
	w.Must(w.apply("main", a, file.Change{Kind: file.Delete}))
	w.Must(w.apply("main", c, file.Change{Kind: file.Delete}))
	for _, i := range []int{2, 0, 3, 1} {
		w.settle()
		before := w.used()
		said, err := w.Pool.Exclusive(t.Context(), w.id(snapshots[i]))
		w.Must(errors.Join(err, w.destroySnapshot(snapshots[i])))
		w.settle()
		if freed := before - w.used(); said < 1<<20 || freed < said-256<<10 || freed > said+512<<10 {
			t.Errorf("snapshot %d was to free %d bytes, and freed %d", i, said, freed)
		}
		w.verify()
	}
}

func TestAFullPoolDestroysASnapshot(t *testing.T) {
	for _, raid := range []string{"mirror", "parity:2+1"} {
		t.Run(raid, func(t *testing.T) {
			w := sharingPool(t, raid, 64, 64, 64)
			old := w.stream("main", 20)
			for range 1500 {
				n, err := w.create("main")
				w.Must(errors.Join(err, w.write("main", n, 0, 1)))
				_ = w.durable(nil)
			}
			snapshot := w.mustSnapshot("main")
			filler, err := w.create("main")
			w.Must(err)
			for at, step := file.Block(0), file.Block(mib); step > 0; at += step {
				if err = w.write("main", filler, at, step); errors.Is(err, file.ErrNoSpace) {
					step /= 4
				} else {
					w.Must(err)
				}
				_ = w.durable(nil)
			}
			for n := range w.now("main").files {
				if n != filler && n != ledger {
					w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
					_ = w.durable(nil)
				}
			}
			if err := w.write("main", filler, 200*mib, mib); !errors.Is(err, file.ErrNoSpace) {
				t.Fatalf("the snapshot has not kept file %d: %v", old, err)
			}
			w.Must(w.destroySnapshot(snapshot))
			for at := range file.Block(20) {
				w.Must(w.write("main", filler, (200+at)*mib, mib))
			}
		})
	}
}

func TestAPowerCutAnywhereInARollback(t *testing.T) {
	base := newWorld(simpool.New(t, simpool.Config{Bare: true}, "mirror", simpool.Mixed(64, 64)...), 1)
	kept, deleted := base.stream("main", 1), base.stream("main", 1)
	snapshot := base.mustSnapshot("main")
	base.scatter(kept, 1, 9)
	base.Must(base.apply("main", deleted, file.Change{Kind: file.Delete}))
	base.copy(kept)
	base.mustSnapshot("main")
	base.scatter(kept, 1, 30)
	base.settle()
	base.Close()
	for cut, done := 0, false; !done; cut += 2 {
		w := newWorld(base.Clone(t, uint64(cut)), 1)
		w.eras["main"], w.serial = base.eras["main"], base.serial
		w.Open()
		w.Power.CutAfter(cut)
		done = w.rollback(snapshot) == nil
		w.Abandon()
		w.Must(w.TryOpen(true))
		w.recovered()
		w.Check()
		w.Open()
		w.scatter(kept, 1, 5)
		w.verify()
		w.Check()
	}
}

func TestLostDataOfASnapshotIsNamed(t *testing.T) {
	w := sharingPool(t, "mirror", 64, 64, 64)
	n := w.stream("main", 2, "raid", "none", "tier", "d2")
	snapshot := w.mustSnapshot("main")
	w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
	w.Reopen(2)
	want := []file.ID{w.file(snapshot, n)}
	if lost, err := w.Pool.LostFiles(10); err != nil || !slices.Equal(lost, want) {
		t.Errorf("lost %v, not %v: %v", lost, want, err)
	}
	var refusal *logical.FilesError
	if err := w.Pool.Remove(t.Context(), "d2", false, nil); !errors.As(err, &refusal) || !slices.Equal(refusal.Files, want) {
		t.Errorf("removing its device gave %v", err)
	}
	w.Reopen()
}

func TestADeviceThatASnapshotNeedsStays(t *testing.T) {
	w := sharingPool(t, "none", 64, 64)
	n := w.stream("main", 1, "raid", "mirror")
	snapshot := w.mustSnapshot("main")
	w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
	if err := w.Pool.Remove(t.Context(), "d1", false, nil); !errors.As(err, new(*logical.FilesError)) {
		t.Fatalf("got %v", err)
	}
	w.Must(w.destroySnapshot(snapshot))
	w.Must(w.Pool.Remove(t.Context(), "d1", false, nil))
}

func TestFsyncHoldsAfterACloneAndARollback(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 1)
	syncAndCut := func(n file.Number) {
		t.Helper()
		w.Must(w.durable(w.Store().Sync(w.file("main", n))))
		w.Abandon()
		w.Open()
		w.recovered()
	}
	original := w.stream("main", 1)
	snapshot := w.mustSnapshot("main")
	clone := w.copy(original)
	w.Must(w.write("main", clone, 3, 1))
	syncAndCut(clone)

	w.Must(errors.Join(w.write("main", clone, 5, 1), w.Store().Sync(w.file("main", clone)), w.rollback(snapshot)))
	w.Must(w.write("main", original, 7, 1))
	syncAndCut(original)
	w.Check()
}

func TestASnapshotKeepsTheLongestAttribute(t *testing.T) {
	w := sharingPool(t, "none", 64)
	n, key := w.stream("main", 0), file.Key(strings.Repeat("k", file.MaxKeyLen))
	w.Must(w.apply("main", n, file.Change{Kind: file.SetAttr, Key: key, Value: make([]byte, file.MaxValueLen)}))
	w.mustSnapshot("main")
	w.Must(w.apply("main", n, file.Change{Kind: file.RemoveAttr, Key: key}))
}
