package pool

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// One device at a time is away, beside power cuts, scrubs, replacements and a full pool.
func TestChaos(t *testing.T) {
	for seed := range rounds(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			raids := [][]string{{"mirror", "mirror:3"}, redundant()}[seed%2]
			m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64, 64)...), seed)
			if seed%4 >= 2 {
				m.stream(file.BlocksFor(m.free())-12*mib, "")
			}
			m.Must(m.checkpoint())
			ok := func(err error) {
				t.Helper()
				if !errors.Is(err, file.ErrNoSpace) {
					m.unlessCut(err)
				}
			}
			in := []int{0, 1, 2, 3}
			for round := range 5 {
				slot := m.rand.IntN(4)
				disk, how, then := in[slot], m.rand.IntN(4), m.rand.IntN(4)
				t.Log("round", round, "disk", disk, "how", how, "then", then)
				m.run(30, raids...)
				switch how {
				case 0:
					m.Reopen(disk)
				case 1:
					m.Power.CutAfter(1 + m.rand.IntN(60))
					for !m.Power.Off() {
						m.run(50, raids...)
					}
					m.Abandon()
					m.Open(disk)
					m.recovered()
				default:
					m.Disks[disk].SetFaults([]simdev.Faults{{Dead: true}, {Seed: seed, FailedFlushes: 0.3}}[how-2])
				}
				if then == 0 {
					m.Power.CutAfter(1 + m.rand.IntN(100))
				}
				m.run(60, raids...)
				if !m.Power.Off() && then != 0 {
					if m.Must(m.Pool.WriteBack()); len(m.lost()) > 0 {
						t.Fatal("lost with one device away:", m.lost())
					}
				}
				m.Disks[disk].SetFaults(simdev.Faults{})
				switch then {
				case 0, 1:
					m.Abandon()
					m.Open()
					m.recovered()
				case 2:
					if member, err := m.Member(disk); err == nil {
						if err := m.Pool.Rejoin(member); !errors.Is(err, logical.ErrTwins) {
							m.Must(err)
						}
					}
				case 3:
					spare, err := m.NewDisk(simpool.Spec{MiB: 64, Layout: "extent", Class: physical.HDD})
					m.Must(err)
					m.Must(m.Pool.Replace(t.Context(), simpool.Name(disk), spare, nil))
					in[slot] = len(m.Disks) - 1
				}
				if m.rand.IntN(3) == 0 {
					_, err := m.Pool.Scrub(t.Context(), nil)
					ok(err)
				}
				ok(m.Pool.Settle(t.Context()))
				h := m.health()
				m.Check()
				m.Open()
				if m.verify(); h.Degraded && errors.Is(h.Stalled, file.ErrNoSpace) {
					return // too full to mend itself, so it cannot spare another device
				} else if h.Degraded {
					t.Fatalf("still degraded: %+v", h)
				}
			}
		})
	}
}

// Programs work while an administrator scrubs, adds and removes, and a device fails and returns.
func TestCommandsBesidePrograms(t *testing.T) {
	for seed := range rounds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := simpool.New(t, simpool.Config{Background: true}, "mirror", simpool.Mixed(96, 96, 96, 96, 96)...)
			var programs []*model
			var done atomic.Bool
			var wg sync.WaitGroup
			repeat := func(work func(i int) error) {
				wg.Go(func() {
					for i := 0; !done.Load(); i++ {
						if err := work(i); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			for i, raid := range []string{"mirror", "mirror:3", "parity:2+1"} {
				m := newModel(r, seed*10+uint64(i))
				programs = append(programs, m)
				id := m.stream(3*mib, raid)
				repeat(func(n int) error { return m.useOnce(id, 1+n%15) })
			}
			repeat(func(int) error { _, err := r.Pool.Scrub(t.Context(), nil); return err })
			repeat(func(int) error {
				time.Sleep(time.Millisecond)
				r.Pool.Devices()
				_, err := r.Pool.LostFiles(10)
				return errors.Join(err, r.Pool.Checkpoint())
			})
			for disk := range 2 {
				r.Disks[disk].SetFaults(simdev.Faults{Dead: true})
				for i := 0; i < 300 && r.Pool.Devices()[0].State == logical.Online; i++ {
					time.Sleep(5 * time.Millisecond)
				}
				time.Sleep(200 * time.Millisecond)
				r.Disks[disk].SetFaults(simdev.Faults{})
				member, err := r.Member(disk)
				if err == nil {
					err = r.Pool.Rejoin(member)
				}
				err = errors.Join(err, r.Pool.Settle(t.Context()))
				spare, newErr := r.NewDisk(simpool.Spec{MiB: 96, Layout: "extent", Class: physical.HDD})
				if err = errors.Join(err, newErr, r.Pool.Replace(t.Context(), simpool.Name(disk), spare, nil)); err != nil {
					t.Error(err)
				}
			}
			done.Store(true)
			wg.Wait()
			r.Must(r.Pool.Settle(t.Context()))
			r.Check()
			r.Open()
			for _, m := range programs {
				m.verify()
			}
		})
	}
}
