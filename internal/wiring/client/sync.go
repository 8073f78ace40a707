package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/state"
)

// Sync returns once all changes to a pool are durable. The word names a known pool, or
// else is a path in one of its mounts.
func (c Client) Sync(ctx context.Context, word string) error {
	if pool, err := state.ParseName(word); err == nil {
		if _, err := c.Home.Folder(pool).Load(); !errors.Is(err, state.ErrUnknown) {
			return c.syncPool(ctx, pool)
		}
	}
	target, err := Locate(word)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%q is neither a known pool nor a file: loris list shows the pools and their mounts", word)
	}
	if err != nil {
		return err
	}
	served, err := Ask[[]api.ServedMount](ctx, c, target, api.ListMounts{})
	if err != nil {
		return err
	}
	flushErr := c.flushMappings(served)
	_, err = Ask[api.Done](ctx, c, target, api.Sync{})
	return errors.Join(err, flushErr)
}

// syncPool has nothing to do for a pool that is not mounted, once its last daemon or
// command has let go of it.
func (c Client) syncPool(ctx context.Context, pool state.Name) error {
	folder := c.Home.Folder(pool)
	lock, err := c.reach(ctx, folder, func() error {
		served, err := call[[]api.ServedMount](ctx, c, folder, api.ListMounts{})
		if err != nil {
			return err
		}
		flushErr := c.flushMappings(served)
		_, err = call[api.Done](ctx, c, folder, api.Sync{})
		if errors.Is(err, control.ErrNoDaemon) {
			return err
		}
		return errors.Join(err, flushErr)
	})
	if lock != nil {
		lock.Release()
	}
	return err
}

// flushMappings has the kernel write back what programs have stored through mappings.
// The daemon cannot ask for that, as it must not touch its own mounts.
func (c Client) flushMappings(served []api.ServedMount) (err error) {
	for _, m := range served {
		if m.Attached {
			err = errors.Join(err, c.flushMount(m.Dir))
		}
	}
	return err
}

func (c Client) flushMount(dir string) error {
	place, err := mounts.Resolve(dir)
	if err == nil {
		_, err = place.Mount()
	}
	var fd int
	if err == nil {
		fd, err = unix.Open(dir, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		// The mount is in another namespace, or closed to this user.
		c.Watcher.Note(fmt.Sprintf("cannot open %s (%v), so what programs have stored there through mmap may not be durable yet", printable.Text(dir), err))
		return nil
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Syncfs(fd); err != nil {
		return fmt.Errorf("some data in %s could not be stored: %w: see loris status", printable.Text(dir), err)
	}
	return nil
}
