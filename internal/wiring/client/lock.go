package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
)

// reach waits until either ask has been answered by the pool's daemon, or the pool
// is free. Only then does it return a lock.
func (c Client) reach(ctx context.Context, folder state.Folder, ask func() error) (*state.Lock, error) {
	const pause, patience = 20 * time.Millisecond, 3 * time.Second
	remark := time.After(patience)
	for {
		if err := ask(); !errors.Is(err, control.ErrNoDaemon) {
			return nil, err
		}
		lock, err := folder.TryLock()
		if err == nil {
			lock.Keys = c.Keys
		}
		if !errors.Is(err, state.ErrLocked) {
			return lock, err
		}
		select {
		case <-time.After(pause):
		case <-remark:
			c.Watcher.Note(fmt.Sprintf("waiting for pool %s: another command has it, or its last mount is still closing or in use", folder.Pool))
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// mountedError refuses what needs an unmounted pool.
type mountedError struct {
	pool state.Name
	dir  string
}

func (e mountedError) Error() string {
	return fmt.Sprintf("pool %s is already mounted on %s", e.pool, printable.Text(e.dir))
}

// lock takes a pool that is not mounted, or fails with a [mountedError].
func (c Client) lock(ctx context.Context, pool state.Name) (*state.Lock, error) {
	folder := c.Home.Folder(pool)
	return c.reach(ctx, folder, func() error {
		served, err := call[[]api.ServedMount](ctx, c, folder, api.ListMounts{})
		if err != nil {
			return err
		}
		for _, m := range served {
			if m.Attached {
				return mountedError{pool, m.Dir}
			}
		}
		return control.ErrNoDaemon // it is on its way out
	})
}

// lockAny is lock for a pool that need not be known yet.
func (c Client) lockAny(ctx context.Context, name state.Name) (*state.Lock, error) {
	for {
		if err := c.Home.Folder(name).Make(); err != nil {
			return nil, err
		}
		// Whoever had the lock meanwhile may have removed the folder.
		lock, err := c.lock(ctx, name)
		if !errors.Is(err, state.ErrUnknown) {
			return lock, err
		}
	}
}

// unmountFirst adds the next step to a [mountedError].
func unmountFirst(err error, alternative string) error {
	if mounted, ok := errors.AsType[mountedError](err); ok {
		return fmt.Errorf("%w: run loris umount %s first%s", err, printable.Text(mounted.dir), alternative)
	}
	return err
}
