package daemon

import (
	"context"
	"slices"
	"time"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
	"loris/naming"
)

// grace is how long after an unmount a mount is expected to have ended. One that
// has not may still be in use, through a lazy unmount or a bind mount.
const grace = 2 * time.Second

// mount is a volume that the daemon serves.
type mount struct {
	dir    string
	volume file.VolumeID
	device mounts.Device
	server *naming.Server
	gone   chan struct{} // closed after its last call to the stack
}

func newMount(s *stack, volume file.VolumeID, dir string, options naming.Options) (*mount, error) {
	server, err := naming.Mount(s.cache, volume, dir, options)
	if err != nil {
		return nil, err
	}
	m := &mount{dir: dir, volume: volume, server: server, gone: make(chan struct{})}
	go func() {
		server.Wait()
		close(m.gone)
	}()
	// This fails only if the mount has been taken away already.
	if place, err := mounts.Resolve(dir); err == nil {
		m.device = place.Device
	}
	return m, nil
}

func (m *mount) inPlace() bool {
	entries, _ := mounts.Of(m.device)
	return slices.ContainsFunc(entries, func(e mounts.Mount) bool { return e.Point == m.dir })
}

// ends reports whether the mount has ended, or does so very soon.
func (m *mount) ends() bool {
	select {
	case <-m.gone:
		return true
	case <-time.After(grace):
		return false
	}
}

// point returns where the mount shows, or "".
func (m *mount) point() string {
	if m.inPlace() {
		return m.dir
	}
	if entries, _ := mounts.Of(m.device); len(entries) > 0 {
		return entries[0].Point
	}
	return ""
}

// mountOf returns the mount that has a device number. Another state folder may
// have a mounted pool of the same name, and for its mount this is no daemon.
func (s *stack) mountOf(device mounts.Device) (*mount, error) {
	for _, m := range s.mounts {
		if m.device == device {
			return m, nil
		}
	}
	return nil, control.ErrNoDaemon
}

// listMounts asks a daemon what it serves.
type listMounts struct{}

type servedMount struct {
	Dir      string
	Attached bool // it is still in the mount table
}

func (listMounts) needs() needs { return needs{} }

//nolint:unparam // Command sets the signature.
func (listMounts) run(_ context.Context, s *stack, _ control.Watcher) (served []servedMount, err error) {
	for _, m := range s.mounts {
		if point := m.point(); point != "" {
			served = append(served, servedMount{point, true})
		} else {
			served = append(served, servedMount{m.dir, false})
		}
	}
	return served, nil
}
