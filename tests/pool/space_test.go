package pool

import (
	"errors"
	"fmt"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// fill appends to a file until the pool is full, and returns its blocks.
func (m *model) fill(id file.ID) (blocks file.Block) {
	m.T.Helper()
	for _, step := range []file.Block{mib, 16, 1} {
		var err error
		for ; err == nil; blocks += step {
			err = m.write(id, blocks, step)
		}
		if blocks -= step; !errors.Is(err, file.ErrNoSpace) {
			m.T.Fatal(err)
		}
	}
	return blocks
}

func (m *model) free() int64 {
	s, err := m.Store().Space(logical.MainVolume, file.Policy{})
	m.Must(err)
	return s.Free
}

func twoSSDs(specs []simpool.Spec) []simpool.Spec {
	specs[1].Class = physical.SSD
	return specs
}

func TestFreeSpaceIsWhatFits(t *testing.T) {
	for _, c := range []struct {
		raid    string
		specs   []simpool.Spec
		atLeast file.Block
	}{
		{"mirror", simpool.Mixed(300, 400, 600), 500},
		{"mirror", twoSSDs(simpool.Mixed(64, 64, 200)), 105},
		{"mirror", simpool.Mixed(128, 128), 112},
		{"mirror:3", simpool.Mixed(64, 64, 96, 128), 100},
		{"none", simpool.Mixed(64, 100, 80), 215},
		{"stripe", simpool.Mixed(64, 100, 80), 215},
		{"stripe:2", simpool.Mixed(64, 200, 80), 245},
		{"parity:2+1", twoSSDs(simpool.Mixed(64, 64, 96, 128)), 200},
	} {
		t.Run(fmt.Sprint(c.raid, c.specs), func(t *testing.T) {
			m := newModel(simpool.New(t, simpool.Config{}, c.raid, c.specs...), 0)
			first := m.stream(40*mib, "")
			promised := m.free()
			id := m.stream(0, "")
			fits := m.fill(id)
			if fits+40*mib < c.atLeast*mib || max(promised, fits.Bytes()) > min(promised, fits.Bytes())*105/100 || m.free() > 3<<20 {
				t.Errorf("%d MiB were said to be free, %d fit, and %d are said to be left", promised>>20, fits/mib, m.free()>>20)
			}
			if m.verify(); m.health().Degraded {
				t.Errorf("%+v", m.health())
			}
			m.Must(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: fits - 3*mib - 99, End: file.MaxBlock}}))
			m.Must(m.delete(first))
			m.stream(38*mib, "")
			m.Check()
		})
	}
}

func TestFullPoolOfSmallFilesCanDelete(t *testing.T) {
	for _, raid := range []string{"mirror", "parity:2+1"} {
		m := newModel(simpool.New(t, simpool.Config{}, raid, simpool.Mixed(64, 64, 64)...), 0)
		var err error
		for err == nil {
			var id file.ID
			if id, err = m.create(""); err == nil {
				err = m.write(id, 0, 1)
			}
		}
		ids := m.live()
		if !errors.Is(err, file.ErrNoSpace) || len(ids) < 17000 {
			t.Fatalf("%s: after %d files: %v", raid, len(ids), err)
		}
		m.Reopen()
		m.Must(m.write(ids[0], 0, 1)) // an overwrite takes no more space
		m.rand.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
		for _, id := range ids {
			m.Must(m.delete(id))
		}
		m.stream(70*mib, "")
		m.Check()
	}
}

func TestPreallocatedSpaceIsThere(t *testing.T) {
	for _, raid := range []string{"none", "mirror", "parity:2+1"} {
		m := newModel(simpool.New(t, simpool.Config{}, raid, simpool.Mixed(64, 64, 96)...), 0)
		id, size := m.stream(0, ""), file.BlocksFor(m.free())*3/4
		m.Must(m.apply(file.Change{Kind: file.Reserve, File: id, Span: file.Span{End: size}}))
		if err := m.apply(file.Change{Kind: file.Reserve, File: id, Span: file.Span{End: 2 * size}}); !errors.Is(err, file.ErrNoSpace) {
			t.Fatalf("reserving too much: %v", err)
		}
		m.Reopen()
		m.fill(m.stream(0, ""))
		for _, i := range m.rand.Perm(int(size / 64)) {
			m.Must(m.write(id, file.Block(i)*64, 64))
		}
		if m.verify(); m.health().Degraded {
			t.Errorf("%s: %+v", raid, m.health())
		}
		m.Check()
	}
}

func TestNearlyFullDeviceCanBeOverwrittenFiveTimes(t *testing.T) {
	for _, layout := range []string{"log", "extent"} {
		m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Spec{MiB: 64, Layout: layout, Class: physical.HDD}), 0)
		size := file.BlocksFor(m.free()) * 8 / 10
		id := m.stream(size, "")
		for range 5 * size {
			m.Must(m.write(id, file.Block(m.rand.IntN(int(size))), 1))
		}
		m.Reopen()
		m.verify()
		m.Check()
	}
}

func TestNewDataFillsTheSSDThenSpills(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 128, 128)...), 0)
	small, big := m.stream(3, ""), m.stream(100*mib, "")
	if a, b := m.devicesOf(small), m.devicesOf(big); a != "d0" || len(b) < 5 || b[:2] != "d0" {
		t.Errorf("the small file is on %s, the large one on %s", a, b)
	}
	if err := m.Pool.Move(t.Context(), []logical.Move{{File: big, To: []logical.DeviceName{"d0"}}}, nil); !errors.Is(err, file.ErrNoSpace) {
		t.Errorf("a move to a device without room: %v", err)
	}
	m.Must(m.Pool.Move(t.Context(), []logical.Move{{File: big, To: []logical.DeviceName{"D2"}}}, nil))
	m.Must(m.write(big, 100*mib, mib))
	if m.verify(); m.devicesOf(big) != "d2" {
		t.Errorf("after a move and an append, the file is on %s", m.devicesOf(big))
	}
	m.Check()
}

func TestMoveMayFillItsDevice(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 128)...), 0)
	id := m.stream(file.BlocksFor(m.Pool.Devices()[0].Free)*97/100, "", "tier", "d1")
	for _, to := range []logical.DeviceName{"d0", "d1", "d0"} {
		m.Must(m.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{to}}}, nil))
	}
	m.verify()
	m.Check()
}

func TestSmallFileUnderParityTakesNoWholeStripe(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "parity:4+1", simpool.Mixed(64, 64, 64, 64, 64)...), 0)
	before := m.used()
	for range 1000 {
		m.stream(1, "")
	}
	if each := (m.used() - before) / 1000; each > 3*file.BlockSize {
		t.Errorf("a file of one block takes %d bytes", each)
	}
}

func TestSmallFsyncTakesNoCheckpointAndWakesNoDisk(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", twoSSDs(simpool.Mixed(128, 128, 128))...), 0)
	id := m.stream(8*mib, "")
	m.Must(m.checkpoint())
	generation, disk, ssd := m.Pool.Generation(), m.Disks[2].Counts(), m.Disks[0].Counts()
	for i := range file.Block(50) {
		m.Must(m.write(id, i*9, 1))
		m.Must(m.sync(id))
	}
	if now := m.Disks[0].Counts(); m.Pool.Generation() != generation || now.Flushes-ssd.Flushes > 51 {
		t.Errorf("50 fsyncs took %d flushes and %d checkpoints", now.Flushes-ssd.Flushes, m.Pool.Generation()-generation)
	}
	m.Must(m.checkpoint())
	if now := m.Disks[2].Counts(); now != disk {
		t.Errorf("the disk went from %+v to %+v", disk, now)
	}
	counts := []simdev.Counts{m.Disks[0].Counts(), m.Disks[1].Counts()}
	m.Must(m.checkpoint())
	m.Must(m.Pool.Settle(t.Context()))
	if m.Disks[0].Counts() != counts[0] || m.Disks[1].Counts() != counts[1] {
		t.Error("an idle pool did I/O")
	}
}
