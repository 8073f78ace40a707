package maint

import (
	"cmp"
	"context"
	"time"

	"loris/logical/internal/chunk"
	"loris/logical/internal/notify"
	"loris/logical/internal/txn"
)

const (
	// idleAfter is how long without a request makes a pool idle.
	idleAfter = 2 * time.Second
	// compactRound is how many steps of compaction a device gets between checkpoints.
	compactRound = 32
)

func (s *Scheduler) runCompaction(ctx context.Context) {
	for s.m.Notifier.Compactable.Wait(ctx) {
		requests := s.mover.Requests()
		notify.Sleep(ctx, idleAfter)
		idle := func() bool { return ctx.Err() == nil && s.mover.Requests() == requests }
		s.logFailure(ctx, s.compact(idle, false))
		if !idle() {
			s.m.Notifier.Compactable.Send()
		}
	}
}

// Compact has the modules clean and defragment now, as they do when the pool is idle.
func (s *Scheduler) Compact(ctx context.Context) error {
	if err := s.m.Begin(ctx); err != nil {
		return err
	}
	err := s.compact(func() bool { return ctx.Err() == nil }, true)
	return cmp.Or(err, ctx.Err())
}

// compact goes round the devices until none has more to do. A module may have to
// wait for a checkpoint to release what it has freed. Unless asked, it wakes no slow device.
func (p parts) compact(idle func() bool, asked bool) error {
	for {
		worked := false
		for n := range p.m.Devices.View().Online.All() {
			more, err := p.compactDevice(n, idle, asked)
			if err != nil {
				return err
			}
			worked = worked || more
		}
		if !worked {
			return nil
		}
		if err := p.m.Checkpoint(); err != nil {
			return err
		}
	}
}

func (p parts) compactDevice(n chunk.Device, idle func() bool, asked bool) (worked bool, err error) {
	for step, more := 0, true; more && step < compactRound && err == nil && idle(); step++ {
		err = p.m.Update(txn.Options{}, func(tx *txn.Tx) (err error) {
			var changed bool
			more = false
			resting := !asked && p.m.Status().Fast != 0 && tx.SlowDevices().Has(n) && tx.Devices.Resting(n)
			if tx.Devices.View().Online.Has(n) && !tx.Guarded() && !resting {
				more, changed, err = tx.Compact(n)
			}
			worked = worked || changed || more
			return err
		})
	}
	return worked, err
}
