package daemon

import (
	"context"
	"time"

	"loris/internal/daemon/control"
)

// GetReport describes all of a pool. It reads the index entry of every file, but no data.
type GetReport struct{}

// Report is all that the report's page shows.
type Report struct {
	Time     time.Time    `json:"time"`
	Status   Status       `json:"status"`
	Volumes  List[Volume] `json:"volumes"`
	Activity Activity     `json:"activity"`
	Census
}

func (GetReport) needs() needs { return needs{tiering: true} }

func (GetReport) run(ctx context.Context, s *stack, watcher control.Watcher) (r Report, err error) {
	r.Time = time.Now().Truncate(time.Second)
	if r.Status, err = (GetStatus{}).run(ctx, s, watcher); err != nil {
		return r, err
	}
	if r.Volumes, err = (ListVolumes{}).run(ctx, s, watcher); err != nil {
		return r, err
	}
	r.Activity, r.Census = s.activity(), s.census(ctx, watcher)
	return r, ctx.Err()
}
