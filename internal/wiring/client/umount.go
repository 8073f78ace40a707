package client

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/state"
)

// Unmount ends the mount on a folder. It returns once all is durable and, if it
// was the pool's last, the devices are released. A mount whose daemon has died is cleared.
func (c Client) Unmount(ctx context.Context, dir string) error {
	place, err := mounts.Resolve(dir)
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w: name a mount point; loris list shows them", printable.Text(dir), err)
	}
	m, err := place.Mount()
	switch {
	case errors.Is(err, mounts.ErrOutside):
		return fmt.Errorf("%s is not a Loris mount: loris list shows those that are", printable.Text(dir))
	case err != nil:
		return err
	case m.Point != place.Path:
		return fmt.Errorf("%s is not a mount point: run loris umount %s", printable.Text(dir), printable.Text(m.Point))
	case m.Dead():
		return m.Clear(c.Watcher.Note)
	}
	_, err = askMount[api.Done](ctx, c, m, api.Unmount{Mount: m})
	if errors.Is(err, control.ErrNoDaemon) {
		return fmt.Errorf("%w; a plain umount works too, but does not wait for the daemon", err)
	}
	return err
}

// AwaitClosing waits for a daemon whose last mount has gone to release its pool.
// It returns at once if the pool is still mounted, or is not this state folder's.
func (c Client) AwaitClosing(ctx context.Context, pool state.Name) {
	lock, err := c.lock(ctx, pool)
	if err == nil {
		lock.Release()
	}
}
