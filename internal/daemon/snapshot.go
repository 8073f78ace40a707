package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/internal/daemon/control"
)

// Snapshot describes a snapshot.
type Snapshot struct {
	Volume string    `json:"volume"`
	Name   string    `json:"name"`
	Taken  time.Time `json:"taken"`
	// Exclusive is the bytes of the devices that destroying it alone would free.
	Exclusive int64        `json:"exclusive"`
	Mounts    List[string] `json:"mounts"`
}

// ListSnapshots describes the snapshots of the volume that an address names, or
// else of all. The oldest come first.
type ListSnapshots struct{ Address Address }

func (ListSnapshots) needs() needs { return needs{} }

func (l ListSnapshots) run(ctx context.Context, s *stack, watcher control.Watcher) (list List[Snapshot], err error) {
	wanted, err := s.find(l.Address)
	if err != nil {
		return nil, err
	}
	_ = s.pool.WriteBack() // a pool that has stopped can still list them
	for _, x := range s.subjects() {
		if !x.isSnapshot() || l.Address.Volume != "" && x.volume.ID != wanted.volume.ID {
			continue
		}
		snapshot := Snapshot{Volume: x.volume.Name, Name: x.snapshot.Name, Taken: x.snapshot.Taken}
		switch snapshot.Exclusive, err = s.pool.Exclusive(ctx, x.id()); {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, file.ErrNotFound): // destroyed meanwhile
			continue
		case err != nil:
			watcher.Note(s.refused("measure snapshot "+x.String(), err).Error())
		}
		for _, m := range s.mountsOf(x) {
			snapshot.Mounts = append(snapshot.Mounts, m.points()...)
		}
		list = append(list, snapshot)
	}
	return list, nil
}

// CreateSnapshot takes a snapshot, which holds every write that has returned.
type CreateSnapshot struct{ Address Address }

func (CreateSnapshot) needs() needs { return needs{write: true} }

func (c CreateSnapshot) run(_ context.Context, s *stack, _ control.Watcher) (Done, error) {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	if x, err := s.find(c.Address); err == nil {
		return Done{}, fmt.Errorf("there is already a snapshot %s: choose another name, or destroy that one first", x)
	}
	x, err := s.find(Address{Volume: c.Address.Volume})
	if err != nil {
		return Done{}, err
	}
	if err = s.ensureRoot(x); err == nil {
		_, err = s.pool.CreateSnapshot(x.id(), c.Address.Snapshot)
		s.announce(x, c.Address.Snapshot)
	}
	if err != nil {
		return Done{}, s.refused(fmt.Sprintf("create snapshot %s@%s", x, c.Address.Snapshot), err)
	}
	return Done{}, nil
}

// announce tells a volume's mount that a snapshot has come or gone.
func (s *stack) announce(x subject, name string) {
	for _, m := range s.mountsOf(x.at(file.Snapshot{})) {
		m.server.SnapshotChanged(name)
	}
}

// DestroySnapshot removes a snapshot. Its space returns in the background.
type DestroySnapshot struct{ Address Address }

func (DestroySnapshot) needs() needs { return needs{write: true} }

func (d DestroySnapshot) run(ctx context.Context, s *stack, _ control.Watcher) (Done, error) {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	x, err := s.find(d.Address)
	if err != nil {
		return Done{}, err
	}
	return Done{}, upheaval{action: "destroy snapshot " + x.String(), subject: x}.run(ctx, s, func() error {
		defer s.announce(x, x.snapshot.Name)
		return s.pool.DestroySnapshot(x.id())
	})
}

// Rollback makes an unmounted volume what it was at a snapshot.
type Rollback struct {
	Address Address
	Force   bool // the later snapshots are destroyed
}

func (Rollback) needs() needs { return needs{write: true} }

func (r Rollback) run(ctx context.Context, s *stack, _ control.Watcher) (Done, error) {
	s.arranging.Lock()
	defer s.arranging.Unlock()
	x, err := s.find(r.Address)
	if err != nil {
		return Done{}, err
	}
	all := s.pool.Snapshots(x.volume.ID)
	later := all[slices.IndexFunc(all, func(other file.Snapshot) bool { return other.ID == x.id() })+1:]
	u := upheaval{"roll back to " + x.String(), x.at(file.Snapshot{}), later, r.Force}
	return Done{}, u.run(ctx, s, func() error { return s.pool.Rollback(x.id()) })
}
