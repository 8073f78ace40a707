package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/naming"
)

func (d *daemon) addMount(_ context.Context, request api.AddMount, watcher control.Watcher) (mounts.Mount, error) {
	admitted := d.admit()
	if !admitted {
		return mounts.Mount{}, control.ErrNoDaemon
	}
	defer d.commands.Done()
	s := d.stack
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	switch {
	case d.stopping.Err() != nil, d.dismissed.Err() != nil:
		return mounts.Mount{}, control.ErrNoDaemon
	case request.Namespace != mounts.Namespace():
		return mounts.Mount{}, fmt.Errorf("pool %s is mounted in another mount namespace, where this mount would appear: run this there", s.pool.name)
	}
	dir, err := mountPoint(request.Dir, d.lock, watcher)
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
	m, err := makeMount(s, request.Address, dir, options)
	if server != nil && err == nil {
		s.monitors.serve(server, metricsSource(s), s.log)
	} else if server != nil {
		server.Close()
	}
	if err != nil {
		return mounts.Mount{}, err
	}
	go d.retire(m)
	if warning := s.devices.degradation(); warning != "" {
		watcher.Note(warning)
	}
	return mounts.Mount{Point: m.dir, Source: m.options.Source, Device: m.device}, nil
}

func (d *daemon) attendMount(ctx context.Context, request api.AttendMount, _ control.Watcher) (api.Done, error) {
	m, err := d.stack.mounts.mountOf(request.Mount)
	if err != nil || m.dir != request.Mount.Point {
		return api.Done{}, control.ErrNoDaemon
	}
	select {
	case <-m.gone:
	case <-ctx.Done():
		d.unmountWhenFree(m)
	}
	<-m.retired
	return api.Done{}, m.outcome
}

// makeMount serves a volume or a snapshot on a folder. Once the daemon takes requests,
// the caller must hold catalog.changing.
func makeMount(s *stack, a api.Address, dir string, options naming.Options) (*mount, error) {
	x, err := s.volumes.find(a)
	if err != nil {
		return nil, err
	}
	options.Source, options.Log, options.Requests = x.String(), s.log, &s.mounts.requests
	if x.id() == logical.MainVolume {
		options.Source = string(s.pool.name)
	}
	if x.isSnapshot() {
		options.ReadOnly = true
	} else if err := prepareMount(s, x, options); err != nil {
		return nil, err
	}
	m := &mount{dir: dir, subject: x, options: options, gone: make(chan struct{}), retired: make(chan struct{})}
	m.server, err = naming.Mount(s.cache, s.volumes.shown(x), dir, options)
	if err != nil {
		return nil, s.pool.ifDamaged(err)
	}
	// This fails only if the mount has been taken away already.
	if place, err := mounts.Resolve(dir); err == nil {
		m.device = place.Device
	}
	s.mounts.add(m)
	s.log.Info("mounted", "name", x.String(), "dir", dir, "read_only", options.ReadOnly)
	return m, nil
}

// prepareMount allows a volume one mount, as the kernel would keep the caches of
// two apart.
func prepareMount(s *stack, x subject, options naming.Options) error {
	if point, err := s.mounts.mountedOn(x); err != nil {
		return err
	} else if point != "" {
		return fmt.Errorf("volume %s is already mounted on %s: use it there, show it elsewhere with mount --bind, or run loris umount %s first",
			x, printable.Text(point), printable.Text(point))
	}
	dropped := func(string) { s.log.Warn("a mount has dropped an unfinished transfer", "name", x.String()) }
	if err := s.volumes.takeBack(x, dropped); err != nil {
		return err
	}
	if s.pool.writable {
		return s.volumes.ensureRoot(x)
	}
	if !options.ReadOnly {
		return fmt.Errorf("pool %s is mounted read-only, which keeps its devices so: add -o ro, or unmount it and make a writable mount first", s.pool.name)
	}
	return nil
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
			return "", fmt.Errorf("cannot mount on %s: pool %s is mounted there: run loris umount %s first, or name another folder", printable.Text(dir), old.Pool(), printable.Text(dir))
		}
		if err := old.Clear(watcher.Note); err != nil {
			return "", err
		}
	}
}
