package maint

import (
	"context"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
)

// roundBlocks is how much one round of rebalancing moves.
const roundBlocks file.Block = 32 * chunk.Blocks

// rebalancer moves data from full devices to empty ones. New data goes to the fastest
// devices, which can leave the free space on too few of them for a mirror or a stripe.
type rebalancer struct {
	parts
	cursor atomic.Pointer[chunk.ID]
}

// round moves some data, and reports whether it could.
func (r *rebalancer) round() (moved bool, err error) {
	run := r.mover.Start(context.Background(), mover.Options{Pace: mover.Urgent})
	var start, next chunk.ID
	if at := r.cursor.Load(); at != nil {
		start = *at
	}
	visit := func(pl *chunk.Placement) error {
		next = pl.ID
		if run.Planned() >= roundBlocks {
			return index.Stop
		}
		return run.Add(pl.ID, placer.Rebalance)
	}
	err = r.m.Index.Lenient().Placements(start, visit)
	if err == nil && run.Planned() == 0 && start != (chunk.ID{}) {
		err = r.m.Index.Lenient().Placements(chunk.ID{}, visit)
	}
	r.cursor.Store(&next)
	done, err := run.Finish(err)
	if err != nil {
		return false, err
	}
	return done.Chunks > 0, r.m.Checkpoint()
}
