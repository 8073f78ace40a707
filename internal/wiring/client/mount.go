package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/server"
)

// Serve makes a mount, and calls ready. If the pool has no daemon, this process
// becomes it, and returns once the last mount has ended and the pool is closed.
// Otherwise it returns at the end of this mount, or at once if that is detached.
// When ctx ends, it unmounts what it waits for as soon as it can.
func (c Client) Serve(ctx context.Context, m api.Mount, log io.Writer, ready func()) error {
	lock, err := c.reach(ctx, c.Home.Folder(m.Pool), func() error { return c.mountInDaemon(ctx, m, ready) })
	if lock == nil {
		return err
	}
	return server.Serve(ctx, lock, m, log, c.Watcher, ready)
}

// mountInDaemon has the pool's daemon make a mount, if there is a daemon.
func (c Client) mountInDaemon(ctx context.Context, m api.Mount, ready func()) error {
	folder := c.Home.Folder(m.Pool)
	dir := m.Dir
	if !filepath.IsAbs(dir) {
		// Not filepath.Abs, which would take ".." back over a symbolic link.
		here, err := os.Getwd()
		if err != nil {
			return fmt.Errorf("cannot mount on %s: %w: give its whole path", printable.Text(dir), err)
		}
		dir = here + "/" + dir
	}
	made, err := call[mounts.Mount](ctx, c, folder, api.AddMount{Address: m.Address, Dir: dir, Options: m.Options, Metrics: m.Metrics, Namespace: mounts.Namespace()})
	if err != nil {
		return err
	}
	if m.Cache != 0 {
		c.Watcher.Note(fmt.Sprintf("--cache has no effect: the mounts of pool %s share the cache that its first one made", m.Pool))
	}
	ready()
	if m.Detached && ctx.Err() == nil {
		return nil
	}
	_, err = call[api.Done](ctx, c, folder, api.AttendMount{Mount: made})
	if errors.Is(err, control.ErrNoDaemon) {
		return nil // it has ended already
	}
	return err
}
