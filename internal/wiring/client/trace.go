package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"loris/internal/lib/tap"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
)

// tracePause is the time between two questions to a daemon that had no more requests waiting.
const tracePause = 100 * time.Millisecond

// Trace passes the requests of a mounted pool to write, until ctx ends or the pool is
// unmounted. Neither is an error. The first call of write is made once the recording has
// begun, and calls go on while the pool is idle.
func (c Client) Trace(ctx context.Context, pool state.Name, write func([]tap.Request) error) (traced api.Traced, err error) {
	folder, began := c.Home.Folder(pool), time.Now()
	if _, err := folder.Load(); err != nil {
		return traced, err
	}
	var cursor tap.Cursor
	for {
		isLast := ctx.Err() != nil
		batch, err := call[tap.Batch](context.WithoutCancel(ctx), c, folder, api.FollowRequests{From: cursor})
		switch {
		case errors.Is(err, control.ErrNoDaemon) && cursor == tap.Cursor{}:
			return traced, fmt.Errorf("pool %s is not mounted, so it has no requests to record: mount it first", pool)
		case errors.Is(err, control.ErrNoDaemon):
			c.Watcher.Note(fmt.Sprintf("pool %s is no longer mounted, so the trace ends here", pool))
			return traced, nil
		case err != nil:
			return traced, err
		}
		if err := write(batch.Requests); err != nil {
			return traced, err
		}
		cursor = batch.Cursor
		traced.Requests += int64(len(batch.Requests))
		traced.Lost += batch.Lost
		traced.Seconds = time.Since(began).Seconds()
		if batch.Gap {
			traced.Gaps++
		}
		// A recorder that loses requests might never catch up.
		if isLast && (!batch.More || batch.Lost > 0) {
			return traced, nil
		}
		if !batch.More {
			select {
			case <-time.After(tracePause):
			case <-ctx.Done():
			}
		}
	}
}
