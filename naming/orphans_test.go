package naming

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
)

func TestReaperMissesNoOrphan(t *testing.T) {
	for _, count := range []int{1, reaperBatch - 1, reaperBatch, reaperBatch + 1, maxUnreaped + 1} {
		synctest.Test(t, func(t *testing.T) {
			var got, want []file.Number
			r := reaper{reap: func(n file.Number) error {
				got = append(got, n)
				return nil
			}}
			for n := range file.Number(count) {
				want = append(want, n)
				r.add(n)
			}
			time.Sleep(reaperDelay)
			synctest.Wait()
			equal(t, slices.Equal(got, want), true)
		})
	}
}

func TestReaperKeepsItsQueueShort(t *testing.T) {
	const adders, each = 4, 4 * maxUnreaped
	r := new(reaper)
	r.reap = func(file.Number) error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.queue) >= maxUnreaped+adders {
			t.Errorf("%d orphans wait", len(r.queue))
		}
		return nil
	}
	var wg sync.WaitGroup
	for range adders {
		wg.Go(func() {
			for n := range file.Number(each) {
				r.add(n)
			}
		})
	}
	wg.Wait()
	equal(t, r.flush(), adders*each)
}

// fullStack is a stack that can lack the room for a snapshot's dead versions.
type fullStack struct {
	file.Stack
	full atomic.Bool
}

func (b *fullStack) Apply(op []file.Change) error {
	if b.full.Load() {
		return file.ErrNoSpace
	}
	return b.Stack.Apply(op)
}

func TestAnOrphanThatFoundNoRoomGoesLater(t *testing.T) {
	fs, store := sample(t)
	stack := &fullStack{Stack: store}
	fs.stack = stack
	stack.full.Store(true)
	fs.Forget(uint64(sampleOrphan), 1)
	fs.reaper.flush()
	stack.full.Store(false)
	fs.reaper.retry()
	_, err := store.Stat(fs.id(sampleOrphan))
	equal(t, errors.Is(err, file.ErrNotFound), true)
}
