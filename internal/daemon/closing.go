package daemon

import (
	"context"

	"loris/internal/daemon/state"
)

// AwaitClosing waits for a daemon whose last mount has gone to release its pool.
// It returns at once if the pool is still mounted, or is not this state folder's.
func (c Client) AwaitClosing(ctx context.Context, pool state.Name) {
	if lock, err := c.lock(ctx, pool); err == nil {
		lock.Release()
	}
}
