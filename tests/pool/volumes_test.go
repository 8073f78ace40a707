package pool

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func TestBadVolumeCommandsChangeNothing(t *testing.T) {
	w := sharingPool(t, "mirror", 64, 64)
	n := w.stream("main", 1)
	snapshot := w.mustSnapshot("main")
	_, name, _ := strings.Cut(snapshot, "@")
	volume := func(name string, p file.Policy) error { _, err := w.Pool.CreateVolume(name, p, 0); return err }
	take := func(of file.VolumeID, name string) error { _, err := w.Pool.CreateSnapshot(of, name); return err }
	wide := file.Policy{RAID: file.RAID{Level: file.Mirror, Data: 1, Spare: 2}}
	frozen := w.file(snapshot, n)
	for i, c := range []struct{ got, want error }{
		{volume("MAIN", file.Policy{}), file.ErrExists},
		{volume("", file.Policy{}), file.ErrInvalid},
		{volume("a/b", file.Policy{}), file.ErrInvalid},
		{volume("a\n", file.Policy{}), file.ErrInvalid},
		{volume("wide", wide), file.ErrInvalid},
		{volume("lost", file.Policy{Tier: "tape"}), file.ErrInvalid},
		{take(logical.MainVolume, name), file.ErrExists},
		{take(logical.MainVolume, ".."), file.ErrInvalid},
		{take(frozen.Volume, "again"), file.ErrReadOnly},
		{take(99, "none"), file.ErrNotFound},
		{w.Pool.SetVolume(logical.MainVolume, wide, 0), file.ErrInvalid},
		{w.Pool.SetVolume(logical.MainVolume, file.Policy{}, -1), file.ErrInvalid},
		{w.Pool.DestroyVolume(logical.MainVolume), file.ErrInvalid},
		{w.Pool.DestroyVolume(frozen.Volume), file.ErrNotFound},
		{w.Pool.DestroySnapshot(logical.MainVolume), file.ErrNotFound},
		{w.Pool.Rollback(logical.MainVolume), file.ErrNotFound},
		{w.Pool.Apply([]file.Change{{Kind: file.Delete, File: frozen}}), file.ErrReadOnly},
		{w.Pool.Clone(file.Clone{From: w.file("main", n), Span: file.Span{End: 1}, To: frozen}, nil), file.ErrReadOnly},
		{w.clone("main", n, file.Span{End: 9}, "main", n, 8), file.ErrInvalid},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("case %d: got %v, want %v", i, c.got, c.want)
		}
	}
	if len(w.Pool.Volumes()) != 1 {
		t.Errorf("the pool has %v", w.Pool.Volumes())
	}
}

func TestQuota(t *testing.T) {
	w := newWorld(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 1)
	w.Must(w.createVolume("small", file.Policy{}, 4<<20))
	n := w.stream("small", 4)
	refused := func(what string, err error) {
		t.Helper()
		if !errors.Is(err, file.ErrQuota) {
			t.Fatalf("%s gave %v", what, err)
		}
	}
	refused("one more block", w.write("small", n, 4*mib, 1))
	refused("a reservation", w.apply("small", n, file.Change{Kind: file.Reserve, Span: file.Span{End: 5 * mib}}))
	refused("a clone", w.clone("small", n, file.Span{End: 1}, "small", n, 9*mib))
	if room, err := w.Store().Space(w.id("small"), file.Policy{}); err != nil || room != (file.Space{Total: 4 << 20}) {
		t.Errorf("df shows %+v, %v", room, err)
	}
	w.mustSnapshot("small")
	w.Must(w.write("small", n, 0, mib))
	w.stream("main", 8)

	w.Must(w.Pool.SetVolume(w.id("small"), file.Policy{}, 1<<20))
	_, err := w.create("small")
	refused("a new file", err)
	w.Must(w.apply("small", n, file.Change{Kind: file.Write, Span: file.Span{End: 1}}, file.Change{Kind: file.Punch, Span: file.Span{Start: 1, End: file.MaxBlock}}))
	w.Must(w.write("small", n, 1, mib-1))
	w.Reopen()
	refused("one more block, later", w.write("small", n, mib, 1))
	w.verify()
	w.Check()
}

func TestANewDefaultLaysAVolumeOutAnew(t *testing.T) {
	w := sharingPool(t, "none", 64, 64)
	follower, own := w.stream("main", 4), w.stream("main", 4, "raid", "none")
	w.Must(w.Pool.SetVolume(logical.MainVolume, file.Policy{RAID: file.RAID{Level: file.Mirror, Data: 1, Spare: 1}}, 0))
	w.Reopen()
	if w.settle(); w.levels(follower) != "[mirror]" || w.levels(own) != "[none]" {
		t.Errorf("got %s and %s", w.levels(follower), w.levels(own))
	}
}

func TestCompressionFollowsThePolicy(t *testing.T) {
	w := sharingPool(t, "parity:2+1", 64, 64, 64)
	n := w.stream("main", 16) // of which a quarter is noise, and the rest a quarter noise
	w.mustSnapshot("main")
	expect := func(setting string, low, high file.Block) {
		t.Helper()
		w.setPolicy(n, "compress", setting)
		w.settle()
		info, err := w.Pool.Stat(w.file("main", n))
		if taken := info.Blocks - info.Saved; err != nil || taken < low*mib || taken > high*mib || w.Pool.Volumes()[0].Used != taken.Bytes() {
			t.Fatalf("under %s, it has %+v in a volume of %+v: %v", setting, info, w.Pool.Volumes()[0], err)
		}
		if data := (info.Blocks - info.Saved).Bytes(); w.used() > data*3/2+1<<20 {
			t.Fatalf("under %s, %d bytes take %d", setting, data, w.used())
		}
		w.verify()
	}
	expect("zstd", 7, 8)
	expect("none", 16, 16)
}

func TestAppendsAreCompressedAsTheirFrameFills(t *testing.T) {
	w := sharingPool(t, "none", 64)
	n, err := w.create("main", "compress", "zstd")
	for at := file.Block(0); at < mib && err == nil; at++ {
		err = w.write("main", n, at, 1)
	}
	info, statErr := w.Pool.Stat(w.file("main", n))
	if w.Must(errors.Join(err, statErr)); info.Saved < mib*4/10 {
		t.Errorf("got %+v", info)
	}
}

// Frames are packed anew, layers come and go, and readers take no lock.
func TestReadersNeverSeeAHalfMadeChange(t *testing.T) {
	w := sharingPool(t, "mirror", 64, 64)
	n := w.stream("main", 1, "compress", "zstd")
	id := w.file("main", n)
	var stop atomic.Bool
	var readers sync.WaitGroup
	for first := range file.Block(2) {
		readers.Go(func() {
			blocks, want := file.Split(make([]byte, 24*file.BlockSize)), make([]byte, file.BlockSize)
			for !stop.Load() {
				err := w.Pool.Read(id, first*5, blocks, file.Internal)
				for i, block := range blocks {
					if s := stampOf(block, want); err != nil || s == 0 {
						t.Errorf("block %d holds %x: %v", int(first)*5+i, block[:16], err)
						return
					}
				}
			}
		})
	}
	for round := range rounds(200) {
		w.Must(w.write("main", n, file.Block(w.rand.IntN(24)), file.Block(1+w.rand.IntN(pick(w, 2, 32)))))
		if _ = w.durable(nil); round%40 == 20 {
			snapshot := w.mustSnapshot("main")
			w.scatter(n, 1, 200)
			w.Must(w.destroySnapshot(snapshot))
		}
	}
	stop.Store(true)
	readers.Wait()
}
