package pool

import (
	"fmt"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simpool"
)

// Under tiny limits, a handful of files spills the index, overflows the deferred frees,
// and takes many steps of each job.

func TestPowerCutsUnderTinyLimits(t *testing.T) {
	for seed := range rounds(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			config := pickConfig(seed)
			config.Limits = limits.Tiny()
			w := newWorld(simpool.New(t, config, pickRAID(seed), simpool.Mixed(64, 128, 96, 128)...), seed)
			empty := w.used()
			for range 5 {
				w.run(40, everyRAID()...)
				w.Power.CutAfter(w.rand.IntN(300))
				w.run(60, everyRAID()...)
				w.Abandon()
				w.Check()
				w.Open()
				w.recovered()
			}
			w.empty()
			if w.used() > empty+256<<10 {
				t.Errorf("the emptied pool uses %d bytes, the new one %d", w.used(), empty)
			}
			w.Check()
		})
	}
}

func TestPowerCutAtEveryStepOfALargeDelete(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{Limits: limits.Tiny()}, "mirror", simpool.Mixed(64, 64)...), 0)
	base.stream(40, "")
	large := base.stream(0, "")
	for at := file.Block(0); at < 7; at++ { // more chunks than a checkpoint frees
		base.Must(base.write(large, at*mib, 64))
	}
	base.Must(base.checkpoint())
	full := base.Pool.Devices()[0].Used
	base.Close()
	atEveryStep(t, base, func(m *model) { m.Must(m.delete(large)) }, func(m *model) {
		m.unlessCut(m.checkpoint())
		if !m.Power.Off() && full-m.Pool.Devices()[0].Used > 4*64*file.BlockSize {
			m.T.Fatal("one checkpoint freed it all, so nothing went to the garbage list")
		}
		m.unlessCut(m.Pool.Settle(t.Context()))
	}, func(m *model) {
		m.reboot()
		m.Must(m.Pool.Settle(t.Context()))
		if freed := full - m.Pool.Devices()[0].Used; m.files[large] == nil && freed < 6*64*file.BlockSize {
			m.T.Errorf("only %d bytes came back", freed)
		}
		m.Check()
	})
}
