package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/internal/daemon/mounts"
	"loris/internal/lib/printable"
	"loris/logical"
	"loris/naming"
)

// grace is how long after an unmount a mount is expected to have ended. One that
// has not may still be in use, through a lazy unmount or a bind mount.
const grace = 2 * time.Second

var errMounted = errors.New("is mounted")

// mount is a volume or a snapshot that the daemon serves.
type mount struct {
	dir     string
	subject subject // as it was when it was mounted
	options naming.Options
	device  mounts.Device
	server  *naming.Server
	gone    chan struct{} // closed after its last call to the stack

	retired chan struct{} // closed once it has gone, and its changes are durable
	outcome error         // of making them so; set before retired is closed
}

// mount serves a subject on a folder. But for the first, it needs stack.arranging.
func (s *stack) mount(a Address, dir string, options naming.Options) (*mount, error) {
	x, err := s.find(a)
	if err != nil {
		return nil, err
	}
	options.Source, options.Log, options.Requests = x.String(), s.options.log, &s.requests
	if x.id() == logical.MainVolume {
		options.Source = string(s.name)
	}
	if x.isSnapshot() {
		options.ReadOnly = true
	} else if err := s.prepareMount(x, options); err != nil {
		return nil, err
	}
	m := &mount{dir: dir, subject: x, options: options, gone: make(chan struct{}), retired: make(chan struct{})}
	if m.server, err = naming.Mount(s.cache, x.id(), dir, options); err != nil {
		return nil, err
	}
	// This fails only if the mount has been taken away already.
	if place, err := mounts.Resolve(dir); err == nil {
		m.device = place.Device
	}
	s.setMounts(append(slices.Clone(s.served()), m))
	s.options.log.Info("mounted", "name", x.String(), "dir", dir, "read_only", options.ReadOnly)
	return m, nil
}

// prepareMount allows a volume one mount, as the kernel would keep the caches of
// two apart.
func (s *stack) prepareMount(x subject, options naming.Options) error {
	if point, err := s.mountedOn(x); err != nil {
		return err
	} else if point != "" {
		return fmt.Errorf("volume %s is already mounted on %s: use it there, show it elsewhere with mount --bind, or run loris umount %s first",
			x, printable.Text(point), printable.Text(point))
	}
	if s.options.write {
		return s.ensureRoot(x)
	}
	if !options.ReadOnly {
		return fmt.Errorf("pool %s is mounted read-only, which keeps its devices so: add -o ro, or unmount it and make a writable mount first", s.name)
	}
	return nil
}

// served returns the mounts, the oldest first. The slice must not be modified.
func (s *stack) served() []*mount {
	s.listing.Lock()
	defer s.listing.Unlock()
	return s.mounts
}

// setMounts needs stack.arranging.
func (s *stack) setMounts(list []*mount) {
	s.listing.Lock()
	defer s.listing.Unlock()
	s.mounts = list
}

// mountsOf returns the mounts of a subject that have not ended.
func (s *stack) mountsOf(x subject) []*mount {
	return slices.DeleteFunc(slices.Clone(s.served()), func(m *mount) bool { return m.subject.id() != x.id() || m.ended() })
}

// mountedOn returns where a subject shows, or "". If a mount of it has left the
// table but not ended, it sends the client away to wait and ask again.
func (s *stack) mountedOn(x subject) (string, error) {
	for _, m := range s.mountsOf(x) {
		if point := m.point(); point != "" {
			return point, nil
		}
		if !m.ends() {
			return "", control.ErrNoDaemon
		}
	}
	return "", nil
}

// ensureUnmounted refuses to act on what is mounted. The caller holds stack.arranging.
func (s *stack) ensureUnmounted(subjects ...subject) error {
	for _, x := range subjects {
		if point, err := s.mountedOn(x); err != nil {
			return err
		} else if point != "" {
			return fmt.Errorf("%s %w on %s: run loris umount %s first", x, errMounted, printable.Text(point), printable.Text(point))
		}
	}
	return nil
}

// points returns where the mount shows. The kernel may have given its device number to another.
func (m *mount) points() (points []string) {
	entries, _ := mounts.Of(m.device)
	for _, e := range entries {
		if e.Source == m.options.Source && !m.ended() {
			points = append(points, e.Point)
		}
	}
	return points
}

func (m *mount) inPlace() bool { return slices.Contains(m.points(), m.dir) }

// point returns one place where the mount shows, or "".
func (m *mount) point() string {
	points := m.points()
	if len(points) == 0 {
		return ""
	}
	return points[max(0, slices.Index(points, m.dir))]
}

func (m *mount) ended() bool {
	select {
	case <-m.gone:
		return true
	default:
		return false
	}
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

// mountOf returns the mount behind an entry of the table. Another state folder may
// have a mounted pool of the same name, and for its mount this is no daemon.
func (s *stack) mountOf(entry mounts.Mount) (*mount, error) {
	for _, m := range slices.Backward(s.served()) {
		if m.device == entry.Device && m.options.Source == entry.Source {
			return m, nil
		}
	}
	return nil, control.ErrNoDaemon
}

// idOf returns a target's ID, if it is in this pool.
func (s *stack) idOf(t Target) (file.ID, error) {
	m, err := s.mountOf(t.Mount)
	if err != nil {
		return file.ID{}, err
	}
	id, err := m.server.FileOf(t.Number)
	if err != nil {
		return id, fmt.Errorf("%q: %w: name a file of a volume or of a snapshot", t.Path, err)
	}
	return id, nil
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
	for _, m := range s.served() {
		if point := m.point(); point != "" {
			served = append(served, servedMount{point, true})
		} else if !m.ended() {
			served = append(served, servedMount{m.dir, false})
		}
	}
	return served, nil
}
