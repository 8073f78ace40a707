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

// After the power cut, the new disk is dead too. Files without redundancy must be whole for
// as long as the old disk is being replaced.
func TestPowerCutAndDeathOfTheNewDiskAtEveryStepOfAReplacement(t *testing.T) {
	for name, c := range map[string]struct {
		specs []simpool.Spec
		raids []string
	}{
		"the only device": {simpool.Mixed(64), []string{"none"}},
		"one of three":    {simpool.Mixed(64, 64, 64), []string{"none", "mirror", "stripe:3", "parity:2+1"}},
	} {
		t.Run(name, func(t *testing.T) {
			base := newModel(simpool.New(t, simpool.Config{}, c.raids[0], c.specs...), 0)
			for _, raid := range c.raids {
				base.stream(mib+50, raid, "tier", "d0")
			}
			base.Must(base.checkpoint())
			base.Close()
			var spare logical.Candidate
			kept := 0
			atEveryStep(t, base, func(m *model) {
				var err error
				spare, err = m.NewDisk(simpool.Spec{MiB: 64, Layout: "log", Class: physical.SSD})
				m.Must(err)
			}, func(m *model) { m.unlessCut(m.Pool.Replace(t.Context(), "d0", spare, nil)) }, func(m *model) {
				m.Abandon()
				dead := len(m.Disks) - 1
				if m.TryOpen(false, dead) != nil || m.Pool.Devices()[0].Name != "d0" || m.Pool.Devices()[0].Leaving {
					// The new disk had taken over, so it must have everything.
					m.Abandon()
					m.Open(0)
					m.verify()
					return
				}
				kept += len(m.Pool.Devices()) - len(c.specs)
				m.verify()
				m.busy()
				if len(m.Pool.Devices()) > len(c.specs) {
					m.Must(m.Pool.Remove(t.Context(), simpool.Name(dead), false, nil))
				}
				m.verify()
				m.Disks[dead].SetFaults(simdev.Faults{Dead: true})
				m.Check()
			})
			if kept < 4 {
				t.Errorf("only %d cuts came while the new disk was being filled", kept)
			}
		})
	}
}

// Programs overwrite and append while the new disk is filled, and then that dies.
func TestAReplacementThatDiesLosesNothing(t *testing.T) {
	for _, disks := range [][]int{{128}, {128, 64}} {
		t.Run(fmt.Sprint(len(disks), " devices"), func(t *testing.T) {
			m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(disks...)...), 0)
			first, large := m.stream(2*mib, "", "tier", "d0"), m.stream(70*mib, "", "tier", "d0")
			var fresh file.ID
			m.reopenHooked(&hooks{fetch: func(piece file.ID, at file.Block) {
				if piece.Number == large.Number && at >= 50*mib && fresh == (file.ID{}) {
					m.Must(m.write(first, 3, mib))
					fresh = m.stream(mib, "", "tier", "d0")
					m.Must(m.checkpoint())
					m.Disks[len(disks)].SetFaults(simdev.Faults{Dead: true})
				}
			}})
			spare, err := m.NewDisk(simpool.Spec{MiB: 128, Layout: "extent", Class: physical.SSD})
			m.Must(err)
			spare.Name = "d0"
			err = m.Pool.Replace(t.Context(), "d0", spare, nil)
			if old := m.Pool.Devices()[0]; !errors.As(err, new(*logical.UnfinishedError)) || old.Leaving || old.Name != "d0" || fresh == (file.ID{}) {
				t.Fatalf("got %v, and left %+v", err, old)
			}
			m.busy()
			m.Reopen()
			m.verify()
			m.Must(m.Pool.Remove(t.Context(), m.Pool.Devices()[len(disks)].Name, false, nil))
			m.Check()
		})
	}
}

// A device that is being filled dies during a removal, and then the power fails.
func TestDeviceDeathAndPowerCutAtEveryStepOfARemoval(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64, 64, 64)...), 0)
	for _, raid := range []string{"mirror", "parity:2+1", "mirror:3"} {
		base.stream(mib+9, raid)
	}
	base.Must(base.checkpoint())
	base.Close()
	for dead := 1; dead < len(base.Disks); dead += 2 {
		atEveryStep(t, base, func(*model) {}, func(m *model) {
			_ = m.Pool.Remove(t.Context(), "d0", false, func(int64, int64) { m.Disks[dead].SetFaults(simdev.Faults{Dead: true}) })
			m.unlessCut(m.Pool.Condition().Stopped)
		}, func(m *model) {
			m.Abandon()
			m.Open(dead)
			m.verify()
			m.Close()
			m.Disks[dead].SetFaults(simdev.Faults{})
			m.Open()
			m.scrub()
			m.verify()
			m.Check()
		})
	}
}
