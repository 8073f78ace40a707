package client

import (
	"context"
	"errors"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
)

// SetPolicy makes settings on files, and waits until their data has followed. It
// sets xattrs, so the kernel decides what the calling user may change. A bad path,
// or a value that a pool cannot meet, is refused before anything has changed.
func (c Client) SetPolicy(ctx context.Context, paths []string, settings api.Settings, recursive bool) error {
	byMount, err := c.vetPolicy(ctx, paths, settings)
	if err != nil {
		return err
	}
	w := &policyWalk{client: c, settings: settings, recursive: recursive}
	for _, targets := range byMount {
		for _, t := range targets {
			w.start(ctx, t)
		}
	}
	if ctx.Err() != nil {
		return errors.New("interrupted: some of the files have the new policy; run this command again for the rest")
	}
	for _, targets := range byMount {
		_, failure := Ask(ctx, c, targets[0], api.AwaitPolicy{Files: targets, All: recursive})
		if unreachable(failure) {
			c.Watcher.Note("the data follows in the background: only the pool's owner, with its state folder, can wait for that")
		} else {
			err = errors.Join(err, failure)
		}
	}
	return errors.Join(w.outcome(), err)
}

// unreachable reports whether an error says that the caller has no daemon to ask.
func unreachable(err error) bool {
	return errors.Is(err, control.ErrNoDaemon) || errors.Is(err, control.ErrForbidden)
}

// vetPolicy finds the files, and asks their daemons whether they can have the settings.
func (c Client) vetPolicy(ctx context.Context, paths []string, settings api.Settings) (map[mounts.Device][]api.Target, error) {
	byMount := map[mounts.Device][]api.Target{}
	for _, path := range paths {
		t, err := locateWithPolicy(path)
		if err != nil {
			return nil, err
		}
		byMount[t.Mount.Device] = append(byMount[t.Mount.Device], t)
	}
	for _, targets := range byMount {
		if _, err := Ask(ctx, c, targets[0], api.TryPolicy{Files: targets, Settings: settings}); err != nil && !unreachable(err) {
			return nil, err
		}
	}
	return byMount, nil
}
