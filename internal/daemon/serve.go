package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"

	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/naming"
)

// MinCache is the size of the smallest cache.
const MinCache = 8 << 20

// Mount describes a mount to make.
type Mount struct {
	Pool    state.Name
	Volume  string // with any @SNAPSHOT; "" means the main volume
	Dir     string
	Cache   int64
	Force   bool // accept an older state than was last seen
	Options naming.Options
}

// Serve is the daemon. It mounts a pool, calls ready, and returns once the pool
// has been unmounted and closed. When ctx ends, it unmounts as soon as it can.
func (c Client) Serve(ctx context.Context, m Mount, log *slog.Logger, ready func()) error {
	if m.Volume != "" && !strings.EqualFold(m.Volume, "main") {
		return fmt.Errorf("pool %s has no volume or snapshot %q: mount %s, which is its volume main", m.Pool, m.Volume, m.Pool)
	}
	lock, err := c.lock(ctx, m.Pool)
	if err != nil {
		return unmountFirst(err, ", or use it there")
	}
	limitMemory()
	h, err := c.start(lock, m, log)
	if err != nil {
		lock.Release()
		return err
	}
	log.Info("mounted", "pool", h.stack.name, "dir", h.stack.mounts[0].dir, "read_only", m.Options.ReadOnly)
	if warning := h.stack.degradation(); warning != "" {
		log.Warn(warning)
		c.Watcher.Note(warning)
	}
	ready()
	return h.run(ctx)
}

// start opens the pool, then the socket, and then the mount.
func (c Client) start(lock *state.Lock, m Mount, log *slog.Logger) (*host, error) {
	dir, err := c.mountPoint(m.Dir, lock)
	if err != nil {
		return nil, err
	}
	options := stackOptions{needs: needs{write: !m.Options.ReadOnly, tiering: true}, acceptOld: m.Force, cache: m.Cache, log: log}
	s, err := openStack(lock, options)
	if err != nil {
		return nil, err
	}
	socket, err := control.Listen(lock.Path)
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	m.Options.Source, m.Options.Log = string(s.name), log
	served, err := newMount(s, logical.MainVolume, dir, m.Options)
	if err != nil {
		socket.Close()
		return nil, errors.Join(err, s.close())
	}
	s.mounts = []*mount{served}
	return newHost(lock, s, socket), nil
}

// mountPoint resolves the folder to mount on, and clears it of dead mounts.
func (c Client) mountPoint(dir string, lock *state.Lock) (string, error) {
	for {
		place, err := mounts.Resolve(dir)
		if err != nil {
			return "", fmt.Errorf("cannot mount on %s: %w: make the folder first, or name another", dir, err)
		}
		if folder, err := filepath.EvalSymlinks(lock.Path); err == nil && mounts.Within(folder, place.Path) {
			return "", fmt.Errorf("cannot mount on %s: that would hide the state folder %s: name another folder", dir, c.Home)
		}
		old, err := place.Mount()
		switch {
		case errors.Is(err, mounts.ErrOutside), err == nil && old.Point != place.Path:
			return place.Path, nil
		case err != nil:
			return "", err
		case !old.Dead():
			return "", fmt.Errorf("cannot mount on %s: pool %s is mounted there: run loris umount %s first, or name another folder", dir, old.Source, dir)
		}
		if err := c.clear(old); err != nil {
			return "", err
		}
	}
}

func (c Client) clear(dead mounts.Mount) error {
	if err := dead.Detach(true); err != nil {
		return err
	}
	c.Watcher.Note(fmt.Sprintf("cleared the dead mount on %s: its daemon had ended, and the pool keeps all that fsync or a checkpoint had covered", dead.Point))
	return nil
}
