package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
	"loris/internal/lib/printable"
	"loris/naming"
)

// addMount asks a running daemon for one more mount.
type addMount struct {
	Address   Address
	Dir       string // absolute
	Options   []string
	Metrics   netip.AddrPort
	Namespace string // of the client's mounts
}

// attendMount waits for the end of a mount, and brings that about if the client
// cancels or dies.
type attendMount struct{ Mount mounts.Mount }

func mountNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}

// mountAsGuest has the pool's daemon make a mount, if there is a daemon.
func (c Client) mountAsGuest(ctx context.Context, m Mount, ready func()) error {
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
	made, err := call[mounts.Mount](ctx, c, folder, addMount{m.Address, dir, m.Options, m.Metrics, mountNamespace()})
	if err != nil {
		return err
	}
	if m.Cache != 0 {
		c.Watcher.Note(fmt.Sprintf("--cache has no effect: the mounts of pool %s share the cache that its first one made", m.Pool))
	}
	if ready(); m.Detached && ctx.Err() == nil {
		return nil
	}
	if _, err = call[Done](ctx, c, folder, attendMount{made}); errors.Is(err, control.ErrNoDaemon) {
		return nil // it has ended already
	}
	return err
}

func (h *host) addMount(_ context.Context, request addMount, watcher control.Watcher) (mounts.Mount, error) {
	if !h.admit() {
		return mounts.Mount{}, control.ErrNoDaemon
	}
	defer h.commands.Done()
	s := h.stack
	s.arranging.Lock()
	defer s.arranging.Unlock()
	switch {
	case h.stopping.Err() != nil, h.dismissed.Err() != nil:
		return mounts.Mount{}, control.ErrNoDaemon
	case request.Namespace != mountNamespace():
		return mounts.Mount{}, fmt.Errorf("pool %s is mounted in another mount namespace, where this mount would appear: run this there", s.name)
	}
	dir, err := mountPoint(request.Dir, h.lock, watcher)
	if err != nil {
		return mounts.Mount{}, err
	}
	options, err := naming.ParseOptions(request.Options)
	if err != nil {
		return mounts.Mount{}, err
	}
	server, err := s.monitors.reserve(request.Metrics)
	if err != nil {
		return mounts.Mount{}, err
	}
	m, err := s.mount(request.Address, dir, options)
	if server != nil && err == nil {
		s.monitor(server)
	} else if server != nil {
		server.Close()
	}
	if err != nil {
		return mounts.Mount{}, err
	}
	go h.tend(m)
	if warning := s.degradation(); warning != "" {
		watcher.Note(warning)
	}
	return mounts.Mount{Point: m.dir, Source: m.options.Source, Device: m.device}, nil
}

func (h *host) attendMount(ctx context.Context, request attendMount, _ control.Watcher) (Done, error) {
	m, err := h.stack.mountOf(request.Mount)
	if err != nil || m.dir != request.Mount.Point {
		return Done{}, control.ErrNoDaemon
	}
	select {
	case <-m.gone:
	case <-ctx.Done():
		h.insist(m)
	}
	<-m.retired
	return Done{}, m.outcome
}
