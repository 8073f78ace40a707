package server

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/mounts"
	"loris/naming"
)

// mountTable lists the mounts that a daemon serves. It is empty while a pool is
// open for one command.
type mountTable struct {
	requests naming.Requests // counts those of all mounts

	mu   sync.Mutex
	list []*mount // replaced on each change, and never modified
}

// served returns the mounts, the oldest first. The slice must not be modified.
func (t *mountTable) served() []*mount {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.list
}

// add needs catalog.changing.
func (t *mountTable) add(m *mount) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.list = append(slices.Clone(t.list), m)
}

// remove needs catalog.changing.
func (t *mountTable) remove(m *mount) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.list = slices.DeleteFunc(slices.Clone(t.list), func(other *mount) bool { return other == m })
}

// subjectsByDir returns the name of what is mounted on each folder.
func (t *mountTable) subjectsByDir() map[string]string {
	names := map[string]string{}
	for _, m := range t.served() {
		names[m.dir] = m.subject.String()
	}
	return names
}

// mountsOf returns the mounts of a subject that have not ended.
func (t *mountTable) mountsOf(x subject) []*mount {
	return slices.DeleteFunc(slices.Clone(t.served()), func(m *mount) bool { return m.subject.id() != x.id() || m.ended() })
}

// mountedOn returns where a subject shows, or "". If a mount of it has left the
// table but not ended, it sends the client away to wait and ask again.
func (t *mountTable) mountedOn(x subject) (string, error) {
	for _, m := range t.mountsOf(x) {
		if point := m.point(); point != "" {
			return point, nil
		}
		if !m.ends() {
			return "", control.ErrNoDaemon
		}
	}
	return "", nil
}

var errMounted = errors.New("is mounted")

// ensureUnmounted refuses to act on what is mounted. The caller holds catalog.changing.
func (t *mountTable) ensureUnmounted(subjects ...subject) error {
	for _, x := range subjects {
		if point, err := t.mountedOn(x); err != nil {
			return err
		} else if point != "" {
			return fmt.Errorf("%s %w on %s: run loris umount %s first", x, errMounted, printable.Text(point), printable.Text(point))
		}
	}
	return nil
}

// mountOf returns the mount behind an entry of the table. Another state folder may
// have a mounted pool of the same name, and for its mount this is no daemon.
func (t *mountTable) mountOf(entry mounts.Mount) (*mount, error) {
	for _, m := range slices.Backward(t.served()) {
		if m.device == entry.Device && m.options.Source == entry.Source {
			return m, nil
		}
	}
	return nil, control.ErrNoDaemon
}

// idOf returns a target's ID, if it is in this pool.
func (t *mountTable) idOf(target api.Target) (file.ID, error) {
	m, err := t.mountOf(target.Mount)
	if err != nil {
		return file.ID{}, err
	}
	id, err := m.server.FileOf(target.Number)
	if err != nil {
		return id, fmt.Errorf("%q: %w: name a file of a volume or of a snapshot", target.Path, err)
	}
	return id, nil
}

func (t *mountTable) ensureWritable(target api.Target, id file.ID) error {
	m, err := t.mountOf(target.Mount)
	switch {
	case err != nil:
		return err
	case m.subject.isSnapshot() || id.Volume != m.subject.id():
		return fmt.Errorf("%q is in a snapshot, which is read-only: name a file of a volume", target.Path)
	case m.options.ReadOnly:
		return fmt.Errorf("%q is in a volume that is mounted read-only: mount it without -o ro", target.Path)
	}
	return nil
}

// announce tells a volume's mount that a snapshot has come or gone.
func (t *mountTable) announce(x subject, name string) {
	for _, m := range t.mountsOf(x.at(file.Snapshot{})) {
		m.server.SnapshotChanged(name)
	}
}
