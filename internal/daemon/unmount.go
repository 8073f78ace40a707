package daemon

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
	"loris/internal/daemon/state"
	"loris/internal/lib/printable"
)

// unmount asks a daemon to end a mount.
type unmount struct{ Mount mounts.Mount }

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
		return clearDead(m, c.Watcher)
	}
	_, err = askMount[Done](ctx, c, m, unmount{m})
	if errors.Is(err, control.ErrNoDaemon) {
		return fmt.Errorf("%w; a plain umount works too, but does not wait for the daemon", err)
	}
	return err
}

func poolOf(m mounts.Mount) string {
	name, _, _ := strings.Cut(m.Source, "/")
	return name
}

// askMount sends a request to the daemon of a mount.
func askMount[R, Q any](ctx context.Context, c Client, m mounts.Mount, request Q) (answer R, err error) {
	err = control.ErrNoDaemon
	if pool, bad := state.ParseName(poolOf(m)); bad == nil {
		answer, err = call[R](ctx, c, c.Home.Folder(pool), request)
	}
	if errors.Is(err, control.ErrNoDaemon) {
		err = fmt.Errorf("%s: %w through the state folder %s: run this as the user who mounted it, with the same %s",
			printable.Text(m.Point), err, c.Home, state.HomeVariable)
	}
	return answer, err
}

// unmount is no [Command], as it must outlast them all.
func (h *host) unmount(ctx context.Context, request unmount, watcher control.Watcher) (Done, error) {
	m, err := h.stack.mountOf(request.Mount)
	if err != nil {
		return Done{}, err
	}
	if request.Mount.Point == m.dir && m.inPlace() {
		err = m.server.Unmount()
	} else {
		err = request.Mount.Detach(false)
	}
	if err != nil {
		return Done{}, err
	}
	if !m.ends() {
		if point := m.point(); point != "" {
			return Done{}, errors.Join(h.stack.pool.Checkpoint(), fmt.Errorf(
				"%s is unmounted, but %s is also mounted on %s: run loris umount there to release it",
				printable.Text(request.Mount.Point), m.subject, printable.Text(point)))
		}
		watcher.Note("waiting for the mount to end: it is freeing removed files, or is still in use in another mount namespace")
	}
	select {
	case <-m.retired:
		return Done{}, m.outcome
	case <-ctx.Done():
		return Done{}, fmt.Errorf("interrupted: %s is unmounted, and pool %s is still storing its changes", printable.Text(request.Mount.Point), h.stack.name)
	}
}
