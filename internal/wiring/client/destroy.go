package client

import (
	"context"

	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

// Destroy erases the labels of those of a pool's devices that it finds, and then
// forgets the pool. It returns their paths.
func (c Client) Destroy(ctx context.Context, pool state.Name) (erased []string, err error) {
	lock, err := c.lock(ctx, pool)
	if err != nil {
		return nil, unmountFirst(err, "")
	}
	defer lock.Release()
	return server.Destroy(lock, c.Watcher)
}
