package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func (m *model) someSpan() file.Span {
	start := file.Block(m.rand.IntN([]int{8, 3 * mib}[m.rand.IntN(2)]))
	return file.Span{Start: start, End: start + 1 + file.Block(m.rand.IntN([]int{2, 40, 400}[m.rand.IntN(3)]))}
}

func (m *model) someDevice() logical.DeviceName {
	devices := m.Pool.Devices()
	return devices[m.rand.IntN(len(devices))].Name
}

// random does one thing that a program or an administrator might, to files with
// the given RAID levels.
func (m *model) random(raids ...string) error {
	ctx, ids, raid := context.Background(), m.live(), raids[m.rand.IntN(len(raids))]
	if len(ids) < 3 {
		_, err := m.create(raid)
		return err
	}
	// The oldest file may be ballast, which stays as it is.
	id, other := ids[1+m.rand.IntN(len(ids)-1)], ids[1+m.rand.IntN(len(ids)-1)]
	switch n := m.rand.IntN(100); {
	case n < 8 && len(ids) < 8:
		_, err := m.create(raid, "stripe", []string{"4K", "20K", "128K", "2M"}[m.rand.IntN(4)])
		return err
	case n < 11:
		return m.delete(id)
	case n < 50:
		return m.apply(file.Change{Kind: file.Write, File: id, Span: m.someSpan()})
	case n < 56:
		return m.apply(file.Change{Kind: file.Punch, File: id, Span: m.someSpan()}, file.Change{Kind: file.Write, File: other, Span: m.someSpan()})
	case n < 60:
		return m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: m.someSpan().Start, End: file.MaxBlock}})
	case n < 62:
		return m.apply(file.Change{Kind: file.Reserve, File: id, Span: m.someSpan()})
	case n < 65:
		return m.apply(policy(id, "raid", raid))
	case n < 83:
		return m.sync(id)
	case n < 88:
		return m.Pool.WriteBack()
	case n < 91:
		return m.checkpoint()
	case n < 95:
		return tryMove(m.Rig, logical.Move{File: id, To: []logical.DeviceName{m.someDevice()}})
	case n < 98:
		return m.Pool.Settle(ctx)
	}
	return m.Pool.Tidy(ctx)
}

// tryMove forgives a move whose device is away or leaving, or during which one fails.
func tryMove(r *simpool.Rig, move logical.Move) error {
	online := func() int {
		return len(slices.DeleteFunc(r.Pool.Devices(), func(d logical.Device) bool { return d.State != logical.Online }))
	}
	before := online()
	err := r.Pool.Move(r.T.Context(), []logical.Move{move}, nil)
	if errors.Is(err, file.ErrInvalid) || errors.Is(err, file.ErrIO) && online() < before {
		return nil
	}
	return err
}

// run does random things, until the power fails.
func (m *model) run(steps int, raids ...string) {
	m.T.Helper()
	for range steps {
		if err := m.random(raids...); m.Power.Off() {
			return
		} else if !errors.Is(err, file.ErrNoSpace) {
			m.Must(err)
		}
	}
}

func everyRAID() []string {
	return []string{"none", "mirror", "mirror:3", "stripe", "stripe:2", "parity:2+1", "parity:3+1", "parity:2+2", "parity:1+1", "raid5"}
}

func TestRandomWork(t *testing.T) {
	for seed := range rounds(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			config := simpool.Config{Bare: seed%4 == 0, Background: seed%2 == 1}
			m := newModel(simpool.New(t, config, "mirror", simpool.Mixed(64, 64, 96, 80)...), seed)
			empty := m.used()
			for range 5 {
				m.run(150, everyRAID()...)
				m.verify()
				m.Check()
				m.Open()
				m.verify()
			}
			for _, id := range m.live() {
				m.Must(m.delete(id))
			}
			m.Must(m.Pool.Settle(t.Context()))
			if used := m.used(); used > empty+256<<10 {
				t.Errorf("the emptied pool uses %d bytes, the new one %d", used, empty)
			}
			m.Check()
		})
	}
}

func (m *model) used() (bytes int64) {
	m.Must(m.Pool.WriteBack())
	for _, d := range m.Pool.Devices() {
		bytes += d.Used
	}
	return bytes
}
