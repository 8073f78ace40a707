package device

import (
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
)

// These tests run on synctest's clock, which moves only while they sleep.

func wantTime(t *testing.T, name string, want time.Duration, work func()) {
	t.Helper()
	start := time.Now()
	work()
	if got := time.Since(start); math.Abs(float64(got-want)) > 0.02*float64(want) {
		t.Errorf("%s took %v, want %v", name, got, want)
	}
}

func emulate(class physical.Class) physical.Device {
	return Emulate(simdev.NewPower(1).Disk(1<<20).Open(), class)
}

func TestEmulatedHDD(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, blocks := emulate(physical.HDD), file.Split(make([]byte, 1<<20))
		wantTime(t, "streaming", 6554*time.Microsecond, func() { must(t, dev.Write(0, blocks)) })
		wantTime(t, "a flush", 4170*time.Microsecond, func() { must(t, dev.Flush()) })
		wantTime(t, "a flush of nothing", 0, func() { must(t, dev.Flush()) })
		wantTime(t, "a short skip", 282*time.Microsecond, func() { must(t, dev.Read(266, blocks[:1])) })
		wantTime(t, "the same block again", 5200*time.Microsecond, func() { must(t, dev.Read(266, blocks[:1])) })
		wantTime(t, "a full stroke", 12200*time.Microsecond, func() { must(t, dev.Read(1<<20-1, blocks[:1])) })
	})
}

func TestRequestsQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev := emulate(physical.SSD)
		wantTime(t, "ten reads at once", 679*time.Microsecond, func() {
			var readers sync.WaitGroup
			for range 10 {
				readers.Go(func() { _ = dev.Read(0, file.Split(make([]byte, file.BlockSize))) })
			}
			readers.Wait()
		})
	})
}

func TestCoarseSleepsEvenOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dev, block := emulate(physical.SSD), file.Split(make([]byte, file.BlockSize))
		dev.(*emulated).sleep = func(d time.Duration) { time.Sleep(d + time.Millisecond) }
		for _, pause := range []time.Duration{0, 100 * time.Microsecond} {
			time.Sleep(time.Hour) // an idle device saves nothing up
			wantTime(t, "small reads", 2000*(pause+67877*time.Nanosecond), func() {
				for range 2000 {
					must(t, dev.Read(0, block))
					time.Sleep(pause)
				}
			})
		}
	})
}
