package pool

import (
	"errors"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func TestNoWayLeadsAroundAQuota(t *testing.T) {
	const quota = 4 * mib
	// The files take half of the quota, and eight times as much as it without compression.
	for name, way := range map[string]func(*model, file.ID, file.Block) error{
		"zeroing holes": func(m *model, id file.ID, at file.Block) error {
			return m.apply(zeroRange(id, 2*mib+at, 2)...)
		},
		"zeroing compressed data": func(m *model, id file.ID, _ file.Block) error {
			return m.apply(zeroRange(id, 0, 2*mib)...)
		},
		"punching compressed data, then preallocating": func(m *model, id file.ID, _ file.Block) error {
			op := zeroRange(id, 0, 2*mib)
			return errors.Join(m.apply(op[0]), m.apply(op[1]))
		},
		"unpacking": func(m *model, id file.ID, _ file.Block) error {
			return m.apply(policy(id, "compress", "none"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
			for range 16 {
				m.stream(2*mib, "", "compress", "zstd")
			}
			m.Must(m.Pool.SetVolume(logical.MainVolume, file.Policy{}, file.Block(quota).Bytes()))
			var err error
			for i, ids := 0, m.live(); i < quota && err == nil; i++ {
				err = way(m, ids[i%len(ids)], file.Block(2*i))
			}
			m.Must(m.Pool.Settle(t.Context()))
			err = errors.Join(err, m.health().Stalled)
			if used := file.BlocksFor(m.Pool.Volumes()[0].Used); !errors.Is(err, file.ErrQuota) || used > quota || used <= quota/2 {
				t.Errorf("it uses %d blocks of %d, after %v", used, quota, err)
			}
			m.verify()
			m.Check()
		})
	}
}
