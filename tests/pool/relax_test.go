package pool

import (
	"fmt"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// expectMetadataOn lets the pool settle, and checks which devices hold its metadata then.
func (w *world) expectMetadataOn(when string, want ...logical.DeviceName) {
	w.T.Helper()
	w.settle()
	var got []logical.DeviceName
	for _, d := range w.Pool.Devices() {
		if d.Metadata {
			got = append(got, d.Name)
		}
	}
	if fmt.Sprint(got) != fmt.Sprint(want) || w.Pool.Condition().Degraded {
		w.T.Fatalf("%s, the metadata is on %v, not %v: %+v", when, got, want, w.Pool.Condition())
	}
}

// heavyIndex gives the index about two mebibytes, in a file without data.
func (w *world) heavyIndex() {
	id, err := w.Pool.NewID(logical.MainVolume)
	w.Must(err)
	w.Must(w.Store().Apply([]file.Change{{Kind: file.Create, File: id}}))
	for i := range 2000 {
		w.Must(w.Store().Apply([]file.Change{{Kind: file.SetAttr, File: id, Key: file.Key(fmt.Sprint(i)), Value: make([]byte, 1000)}}))
	}
}

func TestTheMetadatasThirdCopyGoesWithTheLastNeedForIt(t *testing.T) {
	specs := simpool.Mixed(64, 64, 64)
	specs[1].Class = physical.SSD
	w := newWorld(simpool.New(t, simpool.Config{}, "mirror", specs...), 1)
	w.heavyIndex()
	n := w.stream("main", 0, "raid", "mirror:3")
	w.expectMetadataOn("with an empty file that asks for it", "d0", "d1", "d2")
	snapshot, full := w.mustSnapshot("main"), w.used("d2")
	w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
	w.expectMetadataOn("with that file in a snapshot", "d0", "d1", "d2")
	w.Must(w.createVolume("safe", file.Policy{RAID: file.RAID{Level: file.Mirror, Data: 1, Spare: 2}}, 0))
	w.Must(w.destroySnapshot(snapshot))
	w.expectMetadataOn("with a default that asks for it", "d0", "d1", "d2")
	w.Must(w.destroyVolume("safe"))
	w.expectMetadataOn("with nothing that asks for it", "d0", "d1")
	if w.used("d2") > full/8 {
		t.Errorf("the disk still uses %d of %d bytes", w.used("d2"), full)
	}
	w.Reopen()
	w.stream("main", 1, "raid", "mirror:3")
	w.expectMetadataOn("with a new file that asks for it", "d0", "d1", "d2")
	w.Check()
}

func TestABucketGivesUpTheMetadataWithThePolicyThatCountedOnIt(t *testing.T) {
	for _, settings := range [][]string{{"tier", "remote"}, {"tier", "d2"}, {"raid", "mirror:3"}} {
		w := newWorld(simpool.New(t, simpool.Config{}, "mirror", append(simpool.Mixed(64, 64), simpool.Remote(64))...), 1)
		n := w.stream("main", 1, settings...)
		w.expectMetadataOn(fmt.Sprint("under ", settings), "d0", "d1", "d2")
		w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
		w.expectMetadataOn(fmt.Sprint("after ", settings), "d0", "d1")
		w.Reopen(2)
		w.verify()
		w.Reopen()
		w.Check()
	}
}
