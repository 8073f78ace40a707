package pool

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

func (m *model) devicesOf(id file.ID) string {
	m.T.Helper()
	value, err := m.Store().GetAttr(id, file.DevicesKey)
	m.Must(err)
	return string(value)
}

func TestEverySetOfLostDevices(t *testing.T) {
	for _, raid := range []string{"none", "stripe:3", "mirror", "mirror:3", "mirror:4", "parity:2+1", "parity:5+1", "parity:3+2", "raid6", "parity:3+3"} {
		t.Run(raid, func(t *testing.T) {
			t.Parallel()
			m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 128, 96, 80, 72, 200)...), 0)
			for i, blocks := range []file.Block{2 * mib, mib + 3, 45, 1} { // the last two fit the intent log
				id := m.stream(blocks, raid, "tier", fmt.Sprint("d", i+1))
				m.Must(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: 7, End: 40}}))
				m.Must(m.sync(id))
			}
			m.Abandon() // what fsync acknowledged is as safe as the rest
			level, _ := file.ParseRAID(raid)
			for set := uint(1); set < 63; set++ {
				var without []int
				for i := range 6 {
					if set>>i&1 != 0 {
						without = append(without, i)
					}
				}
				if bits.OnesCount(set) <= int(level.Spare) {
					m.survives(without...)
				} else if m.TryOpen(true, without...) == nil {
					for _, id := range m.live() {
						m.compare(id)
					}
					m.Close()
				}
			}
			m.Check()
		})
	}
}

func TestDeviceFailsUnderLoad(t *testing.T) {
	base := used(t, "mirror", simpool.Mixed(64, 64, 96, 80), redundant()...)
	base.Open()
	base.Must(base.Pool.Settle(t.Context()))
	base.Close()
	for seed := range rounds(24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m, disk := base.fork(t, seed), int(seed%4)
			m.Open()
			m.run(m.rand.IntN(60), redundant()...)
			m.Disks[disk].SetFaults([]simdev.Faults{{Dead: true}, {Seed: seed, WriteErrors: 0.3}, {Seed: seed, FailedFlushes: 0.5}}[seed%3])
			for m.Pool.Devices()[disk].State == logical.Online {
				m.Must(m.sync(m.stream(file.Block(1+m.rand.IntN(300)), "parity:3+1")))
			}
			m.busy()
			if m.verify(); !m.health().Degraded || len(m.lost()) > 0 {
				t.Fatalf("health %+v, lost %v", m.health(), m.lost())
			}
			m.Disks[disk].SetFaults(simdev.Faults{})
			if seed%2 == 0 {
				member, err := m.Member(disk)
				m.Must(err)
				m.Must(m.Pool.Rejoin(member))
			} else {
				m.Abandon()
				m.Open()
				m.recovered()
			}
			m.verify()
			m.Must(m.Pool.Settle(t.Context()))
			m.Check()
			m.survives((disk + 1) % 4)
		})
	}
}

func TestAcknowledgedDataOutlivesItsOnlyDevice(t *testing.T) {
	for _, drained := range []bool{false, true} {
		m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64, 64)...), 0)
		id := m.stream(10, "", "tier", "d2")
		m.Must(m.sync(id))
		if drained {
			m.Must(m.Pool.WriteBack())
		}
		m.Disks[2].SetFaults(simdev.Faults{Dead: true})
		m.Must(m.checkpoint())
		m.Abandon()
		m.Disks[2].SetFaults(simdev.Faults{})
		m.Open()
		m.recovered()
		m.verify()
		m.Must(m.Pool.Settle(t.Context()))
		m.Check()
	}
}

func TestMoveToADeviceThatCannotFlush(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64, 64)...), 0)
	id := m.stream(2*mib, "")
	m.Must(m.checkpoint())
	m.Disks[2].SetFaults(simdev.Faults{FailedFlushes: 1})
	if err := m.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d2"}}}, nil); !errors.Is(err, file.ErrIO) {
		t.Errorf("the move gave %v", err)
	}
	m.Disks[2].SetFaults(simdev.Faults{})
	m.Reopen()
	m.verify()
	m.Must(m.Pool.Settle(t.Context()))
	m.Check()
}

func TestFsyncReportsWritesLostWithADevice(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 256 << 20}, "none", simpool.Mixed(64, 64, 64)...), 0)
	id := m.stream(6*mib, "", "tier", "d2")
	m.Must(m.Pool.WriteBack())
	m.Must(m.write(id, 6*mib, mib))
	m.Must(m.Pool.WriteBack())
	m.Disks[2].SetFaults(simdev.Faults{FailedFlushes: 1})
	if err := m.sync(id); !errors.Is(err, file.ErrIO) {
		t.Fatalf("fsync says %v", err)
	}
	if m.Reopen(2); m.compare(id) == 0 || !slices.Equal(m.lost(), []file.ID{id}) {
		t.Errorf("the lost files are %v", m.lost())
	}
}

func TestLostRangesReturnWithTheirDevice(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...), 0)
	hit, doomed := m.stream(3*mib, "stripe:3"), m.stream(mib, "none", "tier", "d2")
	m.stream(mib, "")
	m.Reopen(2)
	if n := m.compare(hit); n != mib || !slices.Equal(m.lost(), []file.ID{hit, doomed}) {
		t.Fatalf("%d blocks are unreadable, and %v are lost", n, m.lost())
	}
	m.Must(m.delete(doomed))
	m.Must(m.write(hit, 10, 100))
	m.Reopen()
	if m.verify(); len(m.lost()) > 0 {
		t.Errorf("%v are still lost", m.lost())
	}
	m.Must(m.Pool.Settle(t.Context()))
	m.Check()
}

func TestResyncCopiesOnlyWhatWasMissed(t *testing.T) {
	for raid, disks := range map[string][]int{"mirror": {128, 128}, "parity:2+1": {64, 64, 64}, "": {128, 128, 128}} {
		m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(disks...)...), 0)
		id := m.stream(60*mib, raid)
		m.Reopen(0)
		for i := range file.Block(20) {
			m.Must(m.write(id, i*700, 1))
		}
		m.Reopen()
		before := m.Disks[0].Counts().BlocksWritten + m.Disks[1].Counts().BlocksRead
		m.Must(m.Pool.Settle(t.Context()))
		if cost := m.Disks[0].Counts().BlocksWritten + m.Disks[1].Counts().BlocksRead - before; cost > 4*mib {
			t.Errorf("%s: catching up on 20 blocks took %d", raid, cost)
		}
		m.Check()
		m.survives(1)
	}
}

func TestHalves(t *testing.T) {
	base := used(t, "mirror", simpool.Mixed(64, 64), "mirror")
	base.Open()
	base.busy()
	base.Abandon()
	for _, changed := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		t.Run(fmt.Sprint(changed), func(t *testing.T) {
			m := base.fork(t, 0)
			for half, change := range changed {
				m.Open(1 - half)
				if change {
					m.Must(m.sync(m.stream(5, "")))
				}
				m.Abandon()
			}
			err := m.TryOpen(false)
			if changed == [2]bool{true, true} {
				if !errors.Is(err, logical.ErrSplit) {
					t.Fatalf("halves that were both written open with %v", err)
				}
				return
			}
			m.Must(err)
			m.recovered()
			m.verify()
			m.Must(m.Pool.Settle(t.Context()))
			m.Check()
		})
	}
}

func TestOpenRefuses(t *testing.T) {
	m := used(t, "mirror", simpool.Mixed(64, 64), "mirror")
	m.Open(1)
	m.Must(m.sync(m.stream(1, "")))
	generation := m.Pool.Generation()
	m.Close()
	member := func(r *simpool.Rig, i int) physical.Member {
		member, err := r.Member(i)
		m.Must(err)
		return member
	}
	other := used(t, "none", simpool.Mixed(64), "none")
	for want, members := range map[error][]physical.Member{
		logical.ErrOld:   {member(m.Rig, 1)},
		logical.ErrTwins: {member(m.Rig, 0), member(m.Clone(t, 0), 0)},
		file.ErrInvalid:  {member(m.Rig, 0), member(other.Rig, 0)},
	} {
		if _, err := logical.Open(members, logical.Options{NotBefore: generation}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestRemove(t *testing.T) {
	for disk := range 5 {
		for _, missing := range []bool{false, true} {
			t.Run(fmt.Sprint(disk, missing), func(t *testing.T) {
				t.Parallel()
				m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 96, 80, 64)...), 0)
				for _, raid := range []string{"mirror", "mirror:3", "parity:3+1", "raid5", "raid6", "stripe", "none"} {
					if !missing || raid != "stripe" && raid != "none" {
						m.stream(3*mib+9, raid)
					}
				}
				if missing {
					m.Reopen(disk)
				}
				m.Must(m.Pool.Remove(t.Context(), simpool.Name(disk), false, nil))
				if m.verify(); len(m.Pool.Devices()) != 4 || m.health().Degraded {
					t.Fatalf("%+v", m.Pool.Devices())
				}
				if _, err := m.Member(disk); !missing && !errors.Is(err, physical.ErrNoLabel) {
					t.Errorf("the removed device opens with %v", err)
				}
				m.Check()
			})
		}
	}
}

func TestRemoveRefuses(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64, 64)...), 0)
	wide := m.stream(1, "mirror:3")
	var files *logical.FilesError
	if err := m.Pool.Remove(t.Context(), "d1", false, nil); !errors.As(err, &files) || !slices.Equal(files.Files, []file.ID{wide}) {
		t.Fatalf("with a policy that needs the device: %v", err)
	}
	m.Must(m.delete(wide))
	big := m.stream(130*mib, "")
	if err := m.Pool.Remove(t.Context(), "d1", false, nil); !errors.Is(err, file.ErrNoSpace) || m.Pool.Devices()[1].Leaving {
		t.Fatalf("without room: %v", err)
	}
	m.Must(m.delete(big))
	alone := m.stream(1, "", "tier", "d2")
	m.Reopen(2)
	if err := m.Pool.Remove(t.Context(), "d2", false, nil); !errors.As(err, &files) || !slices.Equal(files.Files, []file.ID{alone}) {
		t.Fatalf("with the only copy on a missing device: %v", err)
	}
	m.Must(m.Pool.Remove(t.Context(), "d2", true, nil))
	if m.compare(alone) != 1 || !slices.Equal(m.lost(), []file.ID{alone}) {
		t.Errorf("the lost files are %v", m.lost())
	}
	m.Must(m.delete(alone))
	m.Check()
}

func TestReplace(t *testing.T) {
	for disk := range 3 {
		for _, missing := range []bool{false, true} {
			m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(160, 160, 160)...), 0)
			m.stream(20*mib, "")
			m.stream(130*mib, "parity:2+1")
			if missing {
				m.Reopen(disk)
				m.busy()
			}
			for _, size := range []int{64, 160} {
				spare, err := m.NewDisk(simpool.Spec{MiB: size, Layout: "extent", Class: physical.HDD})
				m.Must(err)
				if err := m.Pool.Replace(t.Context(), simpool.Name(disk), spare, nil); errors.Is(err, file.ErrNoSpace) != (size == 64) {
					t.Fatalf("replacing with %d MiB: %v", size, err)
				}
			}
			m.Check()
			m.survives((disk + 1) % 3)
		}
	}
}

func TestSecondDeviceGetsTheMetadata(t *testing.T) {
	m := used(t, "none", simpool.Mixed(64), "none")
	m.Open()
	spare, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "log", Class: physical.HDD})
	m.Must(err)
	m.Must(m.Pool.Add([]logical.Candidate{spare}))
	for _, id := range m.live() {
		m.Must(m.apply(policy(id, "raid", "mirror")))
	}
	m.Must(m.Pool.Settle(t.Context()))
	m.Check()
	m.survives(0)
}
