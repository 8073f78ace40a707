package pool

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// Several programs write, sync and read while their files move and change policy,
// and checkpoints follow each other, until the power fails.
func TestProgramsBesideMovesAndCheckpoints(t *testing.T) {
	for seed := range rounds(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := simpool.New(t, simpool.Config{Background: true}, "mirror", simpool.Mixed(96, 96, 96, 96)...)
			var programs []*model
			var ids []file.ID
			for i, raid := range []string{"none", "mirror", "parity:2+1"} {
				m := newModel(r, seed*10+uint64(i))
				programs, ids = append(programs, m), append(ids, m.stream(3*mib, raid))
				m.Must(m.checkpoint())
			}
			r.Power.CutAfter(1500)
			var wg sync.WaitGroup
			repeat := func(work func(i int) error) {
				wg.Go(func() {
					for i := 0; !r.Power.Off(); i++ {
						if err := work(i); err != nil && !r.Power.Off() {
							t.Error(err)
							r.Power.Cut()
						}
					}
				})
			}
			for i, m := range programs {
				repeat(func(n int) error { return m.useOnce(ids[i], n) })
			}
			repeat(func(int) error { return r.Pool.Checkpoint() })
			repeat(func(n int) error {
				return r.Pool.Move(context.Background(), []logical.Move{{File: ids[n%3], To: []logical.DeviceName{simpool.Name(n % 4)}}}, nil)
			})
			wg.Wait()
			r.Abandon()
			r.Open()
			for _, m := range programs {
				m.others = 2 * (len(programs) - 1)
				m.recovered()
				m.verify()
			}
			r.Check()
		})
	}
}

// useOnce changes a file, and reads a part of it from the pool itself.
func (m *model) useOnce(id file.ID, n int) error {
	err := m.apply(file.Change{Kind: []file.Kind{file.Write, file.Write, file.Punch}[n%3], File: id, Span: m.someSpan()})
	switch {
	case err != nil:
		return err
	case n%16 == 0:
		return m.apply(policy(id, "raid", everyRAID()[m.rand.IntN(len(everyRAID()))]))
	case n%4 != 0:
		return m.sync(id)
	}
	span, serials := m.someSpan(), m.files[id].contents()
	got, want := file.Split(make([]byte, span.Len().Bytes())), make([]byte, file.BlockSize)
	if err := errors.Join(m.Pool.WriteBack(), m.Pool.Read(id, span.Start, got, file.Internal)); err != nil {
		return err
	}
	for i, block := range got {
		b, serial := span.Start+file.Block(i), 0
		if int(b) < len(serials) {
			serial = serials[b]
		}
		if pattern(want, serial, b); string(block) != string(want) {
			return fmt.Errorf("file %v, block %d has other bytes than were written", id, b)
		}
	}
	return nil
}
