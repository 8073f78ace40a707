package pool

import (
	"errors"
	"fmt"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// moveRanges moves some range of each file, to one device or to several.
func (m *model) moveRanges() error {
	var moves []logical.Move
	for _, id := range m.live() {
		move := logical.Move{File: id, Span: m.someSpan()}
		for _, i := range m.rand.Perm(len(m.Disks))[:1+m.rand.IntN(len(m.Disks))] {
			move.To = append(move.To, simpool.Name(i))
		}
		moves = append(moves, move)
	}
	if err := m.Pool.Move(m.T.Context(), moves, nil); !errors.Is(err, file.ErrNoSpace) {
		return err
	}
	return nil
}

func (m *model) expectRedundancy() {
	m.T.Helper()
	for _, id := range m.live() {
		m.Must(m.Pool.Ranges(id, file.Whole(), func(r logical.Range) bool {
			if !r.Whole {
				m.T.Errorf("file %v lacks redundancy in %+v", id, r)
			}
			return true
		}))
	}
}

func TestRandomWorkWithRangeMoves(t *testing.T) {
	for seed := range rounds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			m := newModel(simpool.New(t, simpool.Config{Background: seed%2 == 1}, "mirror", simpool.Mixed(96, 96, 96, 96)...), seed)
			for round := range 12 {
				if round%3 == 2 {
					m.Power.CutAfter(1 + m.rand.IntN(60))
				}
				for more := true; more; more = round%3 == 2 && !m.Power.Off() {
					m.run(10, everyRAID()...)
					m.unlessCut(m.moveRanges())
				}
				if m.Power.Off() {
					m.reboot()
				}
				m.verify()
				m.expectRedundancy()
			}
			m.Check()
		})
	}
}

func TestPowerCutAtEveryStepOfARangeMove(t *testing.T) {
	base := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64, 64)...), 0)
	middle := file.Span{Start: mib, End: 2 * mib}
	var moves []logical.Move
	for _, raid := range []string{"none", "mirror", "stripe:2", "parity:2+1"} {
		id := base.stream(2*mib+9, raid)
		base.Must(base.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d0", "d1", "d2"}}}, nil))
		moves = append(moves, logical.Move{File: id, Span: middle, To: []logical.DeviceName{"d3"}})
	}
	base.Must(base.checkpoint())
	base.Close()
	atEveryStep(t, base, func(m *model) {
		for _, move := range moves {
			m.Must(m.write(move.File, mib-2, 4))
			m.Must(m.sync(move.File))
		}
	}, func(m *model) { m.unlessCut(m.Pool.Move(t.Context(), moves, nil)) }, func(m *model) {
		finished := !m.Power.Off()
		m.reboot()
		m.expectRedundancy()
		for _, move := range moves {
			m.Must(m.Pool.Ranges(move.File, file.Whole(), func(r logical.Range) bool {
				if moved := r.Held["d3"] > 0; moved && r.Span != middle || finished && !moved && r.Span.Contains(mib) {
					m.T.Errorf("file %v has the range %+v", move.File, r)
				}
				return true
			}))
		}
	})
}
