package pool

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// used returns a closed pool that has seen some work.
func used(t *testing.T, raid string, specs []simpool.Spec, raids ...string) *model {
	m := newModel(simpool.New(t, simpool.Config{}, raid, specs...), 0)
	m.run(80, raids...)
	m.Must(m.checkpoint())
	m.Close()
	return m
}

// aged returns a closed pool whose devices are nearly full and so fragmented
// that they must clean or defragment.
func aged(t *testing.T) *model {
	specs := []simpool.Spec{{MiB: 64, Layout: "log", Class: physical.HDD}, {MiB: 64, Layout: "extent", Class: physical.HDD}}
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", specs...), 0)
	id := m.stream(36*mib, "")
	for i := range 6000 {
		if m.Must(m.write(id, file.Block(m.rand.IntN(36*mib)), 1)); i%500 == 0 {
			m.Must(m.checkpoint())
		}
	}
	m.Must(m.checkpoint())
	m.Close()
	return m
}

// reboot brings a pool back after a power cut, which may strike again during the
// recovery, and checks it.
func (m *model) reboot() {
	m.T.Helper()
	m.Abandon()
	if m.rand.IntN(4) == 0 {
		writes := m.Power.Steps()
		m.Must(m.TryOpen(true))
		m.recovered()
		if m.Close(); m.Power.Steps() != writes {
			m.T.Fatal("a read-only pool wrote to a device")
		}
	}
	for m.rand.IntN(3) == 0 {
		m.Power.CutAfter(1 + m.rand.IntN(12))
		if err := m.TryOpen(false); !m.Power.Off() {
			m.Must(err)
		}
		m.Abandon()
	}
	m.Check()
	m.Open()
	m.recovered()
	m.verify()
}

func TestRandomPowerCuts(t *testing.T) {
	const cutsEach = 5
	one := func(layout string) []simpool.Spec {
		return []simpool.Spec{{MiB: 64, Layout: layout, Class: physical.HDD}}
	}
	type setUp struct {
		base  *model
		raids []string
	}
	setUps := []setUp{{aged(t), []string{"mirror", "none"}}}
	for _, s := range []struct {
		specs []simpool.Spec
		raids []string
	}{
		{one("extent"), []string{"none"}},
		{one("log"), []string{"none"}},
		{simpool.Mixed(64, 64, 64), []string{"none", "mirror"}},
		{simpool.Mixed(64, 64, 96, 80), everyRAID()},
	} {
		setUps = append(setUps, setUp{used(t, s.raids[0], s.specs, s.raids...), s.raids})
	}
	for seed := range rounds(500 / cutsEach) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := setUps[seed%uint64(len(setUps))]
			m := s.base.fork(t, seed)
			m.Open()
			for range cutsEach {
				m.Power.CutAfter(1 + m.rand.IntN(120))
				for !m.Power.Off() {
					m.run(50, s.raids...)
				}
				m.reboot()
			}
			m.Check()
		})
	}
}

// atEveryStep cuts the power at each write and flush of some work in turn. before
// prepares the open pool, and after takes over once the power has failed.
func atEveryStep(t *testing.T, base *model, before, work, after func(*model)) {
	for n, whole := 1, false; !whole && !t.Failed(); n++ {
		t.Run(fmt.Sprint("step ", n), func(t *testing.T) {
			m := base.fork(t, uint64(n))
			m.Open()
			before(m)
			m.Power.CutAfter(n)
			work(m)
			if whole = !m.Power.Off(); whole && n < 4 {
				t.Fatalf("the work took only %d steps", n-1)
			}
			after(m)
		})
	}
}

// unlessCut ends the test on an error that no power cut explains.
func (m *model) unlessCut(err error) {
	m.T.Helper()
	if !m.Power.Off() {
		m.Must(err)
	}
}

// busy leaves changes in the intent log and in the cache.
func (m *model) busy() {
	for i, id := range m.live() {
		m.Must(m.write(id, file.Block(i*37), 3))
		m.Must(m.sync(id))
		m.Must(m.write(id, file.Block(i*101), 90))
	}
}

func TestPowerCutAtEveryStep(t *testing.T) {
	base, old := used(t, "mirror", simpool.Mixed(64, 64, 96, 80), everyRAID()...), aged(t)
	t.Run("checkpoint", func(t *testing.T) {
		atEveryStep(t, base, (*model).busy, func(m *model) { m.unlessCut(m.checkpoint()) }, (*model).reboot)
	})
	t.Run("move", func(t *testing.T) {
		atEveryStep(t, base, (*model).busy, func(m *model) {
			var moves []logical.Move
			for _, id := range m.live() {
				moves = append(moves, logical.Move{File: id, To: []logical.DeviceName{"d3"}})
			}
			m.unlessCut(m.Pool.Move(t.Context(), moves, nil))
		}, (*model).reboot)
	})
	t.Run("recovery", func(t *testing.T) {
		atEveryStep(t, base, func(m *model) { m.busy(); m.Abandon() }, func(m *model) { m.unlessCut(m.TryOpen(false)) }, (*model).reboot)
	})
	t.Run("cleaning", func(t *testing.T) {
		// Cleaning goes on for thousands of like steps. Those that differ are in the
		// checkpoint that ends a round, so the cuts begin a little before that.
		dry := old.fork(t, 0)
		dry.Open()
		steps := -dry.Power.Steps()
		dry.tidyBriefly()
		if steps += dry.Power.Steps(); steps < 20 {
			t.Fatalf("cleaning took only %d steps", steps)
		}
		cut := max(0, steps-30)
		atEveryStep(t, old, func(*model) {}, func(m *model) {
			cut++
			m.Power.CutAfter(cut)
			m.tidyBriefly()
		}, (*model).reboot)
	})
}

// brief is a context that ends once it has been asked often enough.
type brief struct {
	context.Context
	asks int
}

func (b *brief) Err() error {
	if b.asks--; b.asks < 0 {
		return context.Canceled
	}
	return nil
}

// tidyBriefly cleans for about one round, which ends with a checkpoint.
func (m *model) tidyBriefly() {
	if err := m.Pool.Tidy(&brief{m.T.Context(), 40}); !errors.Is(err, context.Canceled) {
		m.unlessCut(err)
	}
}

// loseOneAndGoOn follows a power cut with the loss of a device, more writes, and
// the device's return.
func (m *model) loseOneAndGoOn() {
	m.Abandon()
	lost := m.rand.IntN(len(m.Disks))
	m.Open(lost)
	m.recovered()
	m.verify()
	for _, id := range m.live() {
		m.Must(m.apply(file.Change{Kind: file.Write, File: id, Span: m.someSpan()}))
		m.Must(m.sync(id))
	}
	m.Abandon()
	m.Open()
	m.recovered()
	m.verify()
	m.Must(m.Pool.Settle(m.T.Context()))
	m.verify()
	for _, d := range m.Pool.Devices() {
		if d.Leaving {
			m.T.Errorf("%s has not left", d.Name)
		}
	}
	m.Check()
}

func TestPowerCutThenLostDevice(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 96, 80, 64)...), 0)
	for _, raid := range []string{"mirror", "parity:2+1", "parity:3+1", "parity:2+2"} {
		base.stream(mib+77, raid)
	}
	base.Must(base.checkpoint())
	base.Close()
	var spare logical.Candidate
	for name, c := range map[string]struct{ before, work func(*model) }{
		"checkpoint": {(*model).busy, func(m *model) { m.unlessCut(m.checkpoint()) }},
		"re-encoding": {func(m *model) {
			for i, id := range m.live() {
				m.Must(m.apply(policy(id, "raid", []string{"parity:3+1", "mirror", "mirror:3", "parity:2+1"}[i])))
			}
		}, func(m *model) { m.unlessCut(m.Pool.Settle(t.Context())) }},
		"removal": {(*model).busy, func(m *model) { m.unlessCut(m.Pool.Remove(t.Context(), "d0", false, nil)) }},
		"replacement": {func(m *model) {
			m.busy()
			var err error
			spare, err = m.NewDisk(simpool.Spec{MiB: 64, Layout: "log", Class: physical.SSD})
			m.Must(err)
		}, func(m *model) { m.unlessCut(m.Pool.Replace(t.Context(), "d0", spare, nil)) }},
	} {
		t.Run(name, func(t *testing.T) { atEveryStep(t, base, c.before, c.work, (*model).loseOneAndGoOn) })
	}
}

// A record that reached one half alone names blocks which the other half then reuses.
func TestAHalfWrittenRecordDoesNotComeBack(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	id := base.stream(40, "")
	base.Must(base.checkpoint())
	base.Close()
	atEveryStep(t, base, func(m *model) { m.Must(m.write(id, 0, 20)) }, func(m *model) { m.unlessCut(m.checkpoint()) }, func(cut *model) {
		cut.Abandon()
		for lost := range cut.Disks {
			m := cut.fork(cut.T, 0)
			m.Open(lost)
			m.recovered()
			m.Must(errors.Join(m.write(id, 10, 30), m.Pool.WriteBack(), m.Disks[1-lost].Open().Flush()))
			m.Abandon()
			m.Open()
			m.recovered()
			m.verify()
			m.Must(m.Pool.Settle(t.Context()))
			m.Check()
		}
	})
}
