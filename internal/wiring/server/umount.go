package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

// unmount ends a mount, and waits until its changes are durable.
func (d *daemon) unmount(ctx context.Context, request api.Unmount, watcher control.Watcher) (api.Done, error) {
	m, err := d.stack.mounts.mountOf(request.Mount)
	if err != nil {
		return api.Done{}, err
	}
	if request.Mount.Point == m.dir && m.inPlace() {
		err = m.server.Unmount()
	} else {
		err = request.Mount.Detach(false)
	}
	if err != nil {
		return api.Done{}, err
	}
	if !m.ends() {
		if point := m.point(); point != "" {
			return api.Done{}, errors.Join(d.stack.pool.Checkpoint(), fmt.Errorf(
				"%s is unmounted, but %s is also mounted on %s: run loris umount there to release it",
				printable.Text(request.Mount.Point), m.subject, printable.Text(point)))
		}
		if len(d.stack.mounts.served()) == 1 {
			d.stack.pool.StopWaiting()
		}
		watcher.Note("waiting for the mount to end: it is freeing removed files, or is still in use in another mount namespace")
	}
	select {
	case <-m.retired:
		return api.Done{}, m.outcome
	case <-ctx.Done():
		return api.Done{}, fmt.Errorf("interrupted: %s is unmounted, and pool %s is still storing its changes", printable.Text(request.Mount.Point), d.stack.pool.name)
	}
}
