package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"

	"loris/internal/daemon/control"
	"loris/internal/daemon/metrics"
	"loris/internal/daemon/mounts"
	"loris/internal/daemon/state"
	"loris/internal/lib/printable"
	"loris/naming"
)

// MinCache is the size of the smallest cache.
const MinCache = 8 << 20

// Mount describes a mount to make.
type Mount struct {
	Address
	Dir      string
	Cache    int64          // zero for the default
	Force    bool           // accept an older state than was last seen
	Options  []string       // the words of -o
	Metrics  netip.AddrPort // zero for none
	Detached bool           // nobody waits for its end
}

// Serve makes a mount, and calls ready. If the pool has no daemon, this process
// becomes it, and returns once the last mount has ended and the pool is closed.
// Otherwise it returns at the end of this mount, or at once if that is detached.
// When ctx ends, it unmounts what it waits for as soon as it can.
func (c Client) Serve(ctx context.Context, m Mount, log *slog.Logger, ready func()) error {
	lock, err := c.reach(ctx, c.Home.Folder(m.Pool), func() error { return c.mountAsGuest(ctx, m, ready) })
	if lock == nil {
		return err
	}
	limitMemory()
	h, err := c.start(ctx, lock, m, log.With("pool", m.Pool))
	if err != nil {
		lock.Release()
		return err
	}
	if warning := h.stack.degradation(); warning != "" {
		h.stack.logAbsences()
		c.Watcher.Note(warning)
	}
	ready()
	return h.run()
}

// start takes the address for metrics, then opens the pool, the socket and the mount.
func (c Client) start(ctx context.Context, lock *state.Lock, m Mount, log *slog.Logger) (h *host, err error) {
	asked, err := naming.ParseOptions(m.Options)
	if err != nil {
		return nil, err
	}
	if m.Metrics.IsValid() {
		server, refused := metrics.Listen(m.Metrics)
		if refused != nil {
			return nil, refused
		}
		defer func() {
			if err != nil {
				server.Close()
			} else {
				h.stack.monitor(server)
			}
		}()
	}
	dir, err := mountPoint(m.Dir, lock, c.Watcher)
	if err != nil {
		return nil, err
	}
	options := stackOptions{needs: needs{write: !asked.ReadOnly, tiering: true}, acceptOld: m.Force, cache: m.Cache, log: log}
	s, err := openStack(lock, options)
	if err != nil {
		return nil, err
	}
	socket, err := control.Listen(lock.Path)
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	if _, err := s.mount(m.Address, dir, asked); err != nil {
		socket.Close()
		return nil, errors.Join(err, s.close())
	}
	return newHost(ctx, lock, s, socket), nil
}

// mountPoint resolves the folder to mount on, and clears it of dead mounts.
func mountPoint(dir string, lock *state.Lock, watcher control.Watcher) (string, error) {
	for {
		place, err := mounts.Resolve(dir)
		if err != nil {
			return "", fmt.Errorf("cannot mount on %s: %w: make the folder first, or name another", printable.Text(dir), err)
		}
		if folder, err := filepath.EvalSymlinks(lock.Path); err == nil && mounts.Within(folder, place.Path) {
			return "", fmt.Errorf("cannot mount on %s: that would hide the state folder %s: name another folder", printable.Text(dir), printable.Text(folder))
		}
		old, err := place.Mount()
		switch {
		case errors.Is(err, mounts.ErrOutside), err == nil && old.Point != place.Path:
			return place.Path, nil
		case err != nil:
			return "", err
		case !old.Dead():
			return "", fmt.Errorf("cannot mount on %s: pool %s is mounted there: run loris umount %s first, or name another folder", printable.Text(dir), poolOf(old), printable.Text(dir))
		}
		if err := clearDead(old, watcher); err != nil {
			return "", err
		}
	}
}

func clearDead(dead mounts.Mount, watcher control.Watcher) error {
	if err := dead.Detach(true); err != nil {
		return err
	}
	watcher.Note(fmt.Sprintf("cleared the dead mount on %s: its daemon had ended, and the pool keeps all that fsync or a checkpoint had covered", printable.Text(dead.Point)))
	return nil
}
