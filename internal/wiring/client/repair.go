package client

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

// Repair makes an unmounted pool sound, and passes each loss to report as it finds it.
func (c Client) Repair(ctx context.Context, pool state.Name, request api.Repair, report func(api.Loss)) (api.Repaired, error) {
	lock, err := c.lock(ctx, pool)
	if err != nil {
		return api.Repaired{DryRun: request.DryRun}, unmountFirst(err, "")
	}
	defer lock.Release()
	return server.Repair(ctx, lock, request, report, c.Watcher)
}
