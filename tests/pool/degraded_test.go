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

func TestOverwritesKeepTheParityOfADeadDevice(t *testing.T) {
	for _, raid := range []string{"parity:2+1", "parity:3+1"} {
		for seed := range uint64(6) {
			t.Run(fmt.Sprint(raid, " seed ", seed), func(t *testing.T) {
				level, _ := file.ParseRAID(raid)
				m := newModel(simpool.New(t, simpool.Config{}, raid, simpool.Mixed([]int{64, 64, 64, 64}[:level.Width()]...)...), seed)
				id := m.stream(mib, "")
				m.Reopen(int(seed) % level.Width())
				for i := range 30 {
					start, blocks := file.Block(m.rand.IntN(mib-16)), file.Block(1+m.rand.IntN(16))
					m.Must(m.write(id, start, blocks))
					m.Must(m.checkpoint())
					if len(m.lost()) > 0 {
						m.Reopen(int(seed) % level.Width())
						t.Fatalf("after write %d, %d blocks cannot be read", i+1, m.compare(id))
					}
				}
			})
		}
	}
}

func TestTwoDisksDropOutAndReturn(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 256 << 20}, "mirror", twoSSDs(simpool.Mixed(64, 64, 64, 64))...), 0)
	id := m.stream(8*mib, "", "tier", "hdd")
	m.Must(m.checkpoint())
	m.Must(m.write(id, 0, 8*mib)) // too much for the intent log
	m.Must(m.Pool.WriteBack())
	for _, d := range m.Disks[2:] {
		d.SetFaults(simdev.Faults{Dead: true})
	}
	_ = m.Pool.Checkpoint()
	m.Abandon()
	for _, d := range m.Disks[2:] {
		d.SetFaults(simdev.Faults{})
	}
	m.Open()
	m.recovered()
	m.verify() // the old bytes or the new
}

func TestLongReplacedDiskIsNoSplit(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	m.stream(10, "")
	m.Reopen(0)
	for _, name := range []logical.DeviceName{"d0", "d1"} {
		spare, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "extent", Class: physical.HDD})
		m.Must(err)
		m.Must(m.Pool.Replace(t.Context(), name, spare, nil))
	}
	m.Reopen()
	m.verify()
}

// One data shard goes: first the dead device's, then the one that its data is rebuilt from.
func TestPunchesOnAFullDegradedPool(t *testing.T) {
	for dead := range 2 {
		m := newModel(simpool.New(t, simpool.Config{}, "parity:2+1", simpool.Mixed(64, 64, 64)...), 0)
		id := m.stream(0, "")
		blocks := m.fill(id)
		m.Reopen(dead)
		for at := file.Block(0); at < blocks; at += 64 {
			m.Must(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: at, End: at + 32}}))
		}
		m.Reopen(dead)
		m.verify()
	}
}

func TestDeviceDiesWithAcceptedDataInTheCache(t *testing.T) {
	for _, raid := range []string{"parity:2+1", "mirror", "none"} {
		// With an SSD first, the room is on two devices. Without, it is on all three.
		for _, first := range []physical.Class{physical.SSD, physical.HDD} {
			t.Run(fmt.Sprint(raid, " ", first), func(t *testing.T) {
				specs := simpool.Mixed(96, 96, 96)
				specs[0].Class = first
				m := newModel(simpool.New(t, simpool.Config{CacheSize: 256 << 20}, raid, specs...), 0)
				m.stream(file.BlocksFor(m.free())-56*mib, "")
				m.Must(m.checkpoint())
				id := m.stream(50*mib, "")
				m.Disks[2].SetFaults(simdev.Faults{Dead: true})
				m.Must(m.checkpoint())
				err := m.sync(id)
				if m.Reopen(2); raid != "none" {
					m.Must(err)
					m.verify()
				} else if lost := m.compare(id); lost > 0 && err == nil {
					t.Errorf("fsync kept quiet about %d lost blocks", lost)
				}
			})
		}
	}
}

func TestReplayWithoutTheOnlyDeviceWithRoom(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", twoSSDs(simpool.Mixed(64, 64, 64))...), 0)
	m.fill(m.stream(0, ""))
	m.Must(m.apply(file.Change{Kind: file.Punch, File: m.live()[0], Span: file.Span{End: 3 * mib}}))
	m.Must(m.checkpoint())
	// It ends with ten files that only the log holds.
	for files, logged := 0, 0; files < 20 || logged < 10; files++ {
		before := m.Pool.Generation()
		m.Must(m.sync(m.stream(8, "")))
		if logged++; m.Pool.Generation() != before {
			logged = 0
		}
	}
	m.Abandon()
	for disk := range 3 {
		c := m.fork(t, 0)
		c.Open(disk)
		c.recovered()
		c.verify()
		c.Must(c.delete(c.live()[0]))
		c.Close()
	}
}

func TestOverwritesOnAFullDegradedPool(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "parity:2+1", simpool.Mixed(64, 64, 64)...), 0)
	id := m.stream(0, "")
	blocks := m.fill(id)
	m.Reopen(0)
	for range 3000 {
		if err := m.write(id, file.Block(m.rand.IntN(int(blocks)-16)), 16); !errors.Is(err, file.ErrNoSpace) {
			m.Must(err)
		}
	}
	m.Reopen(0)
	m.verify()
	m.Must(m.delete(id))
}

func TestScatteredPunchesOnAFullDegradedPool(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "parity:2+1", simpool.Mixed(96, 96, 96)...), 0)
	id := m.stream(0, "")
	blocks := m.fill(id)
	m.Reopen(0)
	// All of one data shard goes, in the cells whose other one is on the dead device.
	for at := file.Block(0); at < blocks; at += 64 {
		m.Must(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: at + 32, End: at + 64}}))
	}
	m.Reopen(0)
	m.verify()
}

func (m *model) replace(name logical.DeviceName, spec simpool.Spec) error {
	spare, err := m.NewDisk(spec)
	m.Must(err)
	return m.Pool.Replace(m.T.Context(), name, spare, nil)
}

func TestFullPoolTakesAReplacementOfTheSameSize(t *testing.T) {
	for raid, sizes := range map[string][]int{"mirror": {128, 128}, "raid5": {128, 128, 128}} {
		m := newModel(simpool.New(t, simpool.Config{}, raid, simpool.Mixed(sizes...)...), 0)
		m.fill(m.stream(0, ""))
		m.Reopen(1)
		m.Must(m.replace("d1", m.Specs[1]))
		m.Check()
	}
}

func TestReplacingAMissingDeviceGivesNothingUp(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...), 0)
	m.stream(mib, "mirror:3")
	m.stream(mib, "none", "tier", "d2")
	m.Reopen(2)
	m.Must(m.replace("d2", m.Specs[2]))
	m.Reopen()
	m.Must(m.Pool.Settle(t.Context()))
	if m.verify(); len(m.Pool.Devices()) != 3 {
		t.Errorf("%+v", m.Pool.Devices())
	}
	m.Check()
}

func TestRemovalNeedsTheOtherDevicesOnline(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...), 0)
	m.stream(mib, "")
	m.Reopen(1)
	if err := m.Pool.Remove(t.Context(), "d0", false, nil); !errors.Is(err, file.ErrInvalid) || m.Pool.Devices()[0].Leaving {
		t.Errorf("got %v", err)
	}
}

func TestDeviceStaysIfItsReplacementDies(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	m.stream(30*mib, "")
	spare, err := m.NewDisk(m.Specs[1])
	m.Must(err)
	err = m.Pool.Replace(t.Context(), "d1", spare, func(int64, int64) { m.Disks[2].SetFaults(simdev.Faults{Dead: true}) })
	m.Must(m.Pool.Settle(t.Context()))
	if m.verify(); err == nil || m.Pool.Devices()[1].Leaving {
		t.Errorf("got %v, and %+v", err, m.Pool.Devices()[1])
	}
}

func TestOldCopyOfADeviceIsNoticed(t *testing.T) {
	m := used(t, "mirror", simpool.Mixed(64, 64, 64), "mirror:3")
	old := m.Disks[2].Clone(m.Power)
	m.Open()
	m.stream(10*mib, "mirror:3")
	m.Close()
	m.Disks[2] = old
	if m.Open(); !m.health().Degraded {
		t.Error("the pool looks healthy")
	}
	if done := m.scrub(); done.Repaired < 10<<20 {
		t.Errorf("%+v", done)
	}
	m.Check()
}
