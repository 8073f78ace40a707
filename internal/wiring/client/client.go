package client

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/server"
	"loris/internal/wiring/state"
)

// Client gives commands to the pools of one state folder.
type Client struct {
	Home    state.Home
	Watcher control.Watcher
	Keys    *keys.Chain // nil if no key can be had
}

// Do carries out a command, in the pool's daemon if that is mounted.
func Do[R any, C api.Command[R]](ctx context.Context, c Client, pool state.Name, command C) (answer R, err error) {
	folder := c.Home.Folder(pool)
	lock, err := c.reach(ctx, folder, func() (err error) {
		answer, err = call[R](ctx, c, folder, command)
		return err
	})
	if lock == nil {
		return answer, err
	}
	defer lock.Release()
	return server.Run(ctx, lock, command, c.Watcher)
}

// Ask gives a command to the daemon of a target's mount.
func Ask[R any, C api.Command[R]](ctx context.Context, c Client, t api.Target, command C) (R, error) {
	return askMount[R](ctx, c, t.Mount, command)
}

// askMount sends a request to the daemon of a mount.
func askMount[R, Q any](ctx context.Context, c Client, m mounts.Mount, request Q) (answer R, err error) {
	err = control.ErrNoDaemon
	if pool, bad := state.ParseName(m.Pool()); bad == nil {
		answer, err = call[R](ctx, c, c.Home.Folder(pool), request)
	}
	if errors.Is(err, control.ErrNoDaemon) {
		err = fmt.Errorf("%s: %w through the state folder %s: run this as the user who mounted it, with the same %s",
			printable.Text(m.Point), err, c.Home, state.HomeVariable)
	}
	return answer, err
}

func call[R, Q any](ctx context.Context, c Client, folder state.Folder, request Q) (R, error) {
	answer, err := control.Call[R](ctx, folder.Path, request, c.Watcher)
	if errors.Is(err, control.ErrCutOff) {
		err = fmt.Errorf("pool %s: %w: look in its log, clear the mount with loris umount, and mount it again", folder.Pool, err)
	}
	return answer, err
}
