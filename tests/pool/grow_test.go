package pool

import (
	"bytes"
	"errors"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/physical"
)

func TestPowerCutsWhileADeviceGrows(t *testing.T) {
	t.Parallel()
	base := newWorld(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64)...), 0)
	base.stream("main", 3, "raid", "mirror")
	base.Close()
	for disk := range 2 { // one of each layout
		for cut, done := 1, false; !done; cut++ {
			r := base.Clone(t, uint64(cut))
			formerLabel := r.Disks[disk].Size() - 1
			r.Disks[disk].Enlarge(200 * mib)
			r.Open()
			r.Power.CutAfter(cut)
			err := r.Pool.Grow(simpool.Name(disk))
			done = !r.Power.Off()
			if done {
				r.Must(err)
			}
			r.Abandon()
			r.Open()
			if !done {
				r.Must(r.Pool.Grow(simpool.Name(disk)))
			}
			if size := r.Pool.Devices()[disk].Size; size < 240<<20 {
				t.Fatalf("after a cut at step %d, disk %d has %d MiB", cut, disk, size>>20)
			}
			r.Check()
			if bytes.HasPrefix(r.Disks[disk].Peek(formerLabel), []byte("LORIS")) {
				t.Fatalf("after a cut at step %d, the former label is left", cut)
			}
			if done { // the new end alone must do
				for at := range file.Block(mib) {
					r.Disks[disk].Poke(at, make([]byte, file.BlockSize))
				}
				r.Open(1 - disk)
			}
			r.Abandon()
		}
	}
}

func TestDevicesGrowInUse(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	// Segments lengthen in the first steps, and zones in the last.
	for _, more := range []file.Block{3 * mib, 100 * mib, 2000 * mib, 100_000 * mib} {
		m.run(20, "mirror", "none")
		m.Must(m.checkpoint())
		for disk := range 2 {
			m.Disks[disk].Enlarge(more)
			m.Must(m.Pool.Grow(simpool.Name(disk)))
		}
		m.run(20, "mirror", "none")
		m.Must(m.checkpoint())
		m.Check()
		m.Open()
		m.verify()
	}
}

func TestADeviceOfFormat1DoesNotGrow(t *testing.T) {
	t.Parallel()
	r := simpool.New(t, simpool.Config{Format: physical.Format1}, "none", simpool.Mixed(64)...)
	r.Disks[0].Enlarge(64 * mib)
	if err := r.Pool.Grow(simpool.Name(0)); !errors.Is(err, file.ErrInvalid) {
		t.Errorf("got %v", err)
	}
	r.Check()
}
