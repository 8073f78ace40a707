package server

import (
	"context"
	"time"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func getReport(ctx context.Context, s *stack, _ api.GetReport, watcher control.Watcher) (r api.Report, err error) {
	r.Time = time.Now().Truncate(time.Second)
	r.Status = describePool(s, watcher)
	r.Volumes, err = listVolumes(ctx, s, api.ListVolumes{}, watcher)
	if err != nil {
		return r, err
	}
	r.Activity = describeActivity(s)
	r.Census = takeCensus(ctx, s, watcher)
	return r, ctx.Err()
}
