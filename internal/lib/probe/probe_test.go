package probe

import (
	"errors"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
	"loris/physical/log"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func emptyModule(t *testing.T, dev physical.Device, layout string) physical.Module {
	t.Helper()
	member, err := physical.Format(dev, physical.Label{Layout: layout}, []physical.Layout{extent.Layout{}, log.Layout{}})
	must(t, err)
	t.Cleanup(func() { must(t, member.Close()) })
	module, err := member.Module(nil, physical.Options{Seeks: true, Memory: 8 << 20})
	must(t, err)
	return module
}

// measureModel runs on synctest's clock, so the figures are the model's alone.
func measureModel(t *testing.T, class physical.Class, size int64, layout string) (speeds physical.Speeds) {
	synctest.Test(t, func(t *testing.T) {
		module := emptyModule(t, device.Emulate(simdev.NewPower(1).Disk(file.BlocksFor(size)).Open(), class), layout)
		start := time.Now()
		got, measured, err := Measure(module)
		must(t, err)
		took, limit := time.Since(start), map[physical.Class]time.Duration{physical.SSD: time.Second / 2, physical.HDD: 2 * time.Second}
		t.Logf("%v of %d MiB under %s: %.0f in %v", class, size>>20, layout, measured, took)
		if speeds = measured; got != class || took > limit[class] {
			t.Errorf("found to be an %v, in %v", got, took)
		}
	})
	return speeds
}

func beats(a, b physical.Speeds) bool {
	return a.SequentialRead > b.SequentialRead && a.SequentialWrite > b.SequentialWrite &&
		a.RandomRead > b.RandomRead && a.RandomWrite > b.RandomWrite
}

func wantRanks(t *testing.T, speedsOf func(class physical.Class, layout string) physical.Speeds) {
	t.Helper()
	reader, writer := speedsOf(physical.HDD, "extent"), speedsOf(physical.HDD, "log")
	if reader.SequentialRead <= writer.SequentialRead || reader.SequentialWrite >= writer.SequentialWrite ||
		reader.RandomWrite >= writer.RandomWrite {
		t.Errorf("on an HDD, extent has %.0f and log has %.0f", reader, writer)
	}
	for _, layout := range []string{"extent", "log"} {
		if ssd := speedsOf(physical.SSD, layout); !beats(ssd, reader) || !beats(ssd, writer) {
			t.Errorf("an SSD under %s has only %.0f", layout, ssd)
		}
	}
}

func TestMeasuredRanks(t *testing.T) {
	for _, size := range []int64{physical.MinSize, 1 << 30, 20e12} {
		wantRanks(t, func(class physical.Class, layout string) physical.Speeds { return measureModel(t, class, size, layout) })
	}
}

func TestNominalRanks(t *testing.T) {
	wantRanks(t, Nominal)
	if Nominal(physical.HDD, "other") != Nominal(physical.HDD, "extent") {
		t.Error("an unknown layout does not count as extent")
	}
}

func TestImage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "image")
	must(t, device.Create(path, physical.MinSize))
	dev, err := device.Open(path, false)
	must(t, err)
	_, speeds, err := Measure(emptyModule(t, dev, "extent"))
	if must(t, err); !beats(speeds, physical.Speeds{}) {
		t.Errorf("got %.0f", speeds)
	}
}

func TestFailingDevice(t *testing.T) {
	for _, faults := range []simdev.Faults{{ReadErrors: 1}, {WriteErrors: 1}, {FailedFlushes: 1}, {DroppedWrites: 1}} {
		disk := simdev.NewPower(1).Disk(file.BlocksFor(physical.MinSize))
		module := emptyModule(t, disk.Open(), "log")
		disk.SetFaults(faults)
		if _, _, err := Measure(module); !errors.Is(err, file.ErrIO) && !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("%+v: %v", faults, err)
		}
	}
}
