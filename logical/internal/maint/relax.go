package maint

import (
	"context"
	"time"

	"loris/logical/internal/notify"
	"loris/logical/internal/txn"
)

const (
	// relaxAfter is how long nothing must have asked for a copy of the metadata before it goes.
	// Making it again rewrites the whole index.
	relaxAfter = 15 * time.Second
	// relaxPoll is how often that is looked at, which takes no I/O.
	relaxPoll = 3 * time.Second
)

// runRelaxing gives up the copies of the metadata that nothing needs any more.
func (s *Scheduler) runRelaxing(ctx context.Context) {
	for ; ctx.Err() == nil; notify.Sleep(ctx, relaxPoll) {
		_, err := s.relax(ctx, relaxAfter)
		s.logFailure(ctx, err)
	}
}

// relax lowers what is wanted of the metadata, unless a policy asks for it again within
// some time. The job that spreads the index then frees the surplus pages.
func (s *Scheduler) relax(ctx context.Context, within time.Duration) (lowered bool, err error) {
	needs := s.m.Metadata
	if !needs.Excessive(s.m.Index) {
		return false, nil
	}
	watch := needs.Watch()
	defer watch.Stop()
	notify.Sleep(ctx, within)
	if ctx.Err() != nil {
		return false, ctx.Err()
	}
	err = s.m.Update(txn.Options{Drain: true, Durable: true}, func(tx *txn.Tx) error {
		tx.Publish()
		lowered = tx.Metadata.Relax(tx.Index, watch)
		return nil
	})
	return lowered, err
}
