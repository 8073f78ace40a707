package client

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

// Check verifies all of an unmounted pool, and writes nothing.
func (c Client) Check(ctx context.Context, pool state.Name) (found api.Checked, err error) {
	lock, err := c.lock(ctx, pool)
	if err != nil {
		return found, unmountFirst(err, fmt.Sprintf(", or loris scrub %s to verify it while it is mounted", pool))
	}
	defer lock.Release()
	return server.Check(ctx, lock, c.Watcher)
}
