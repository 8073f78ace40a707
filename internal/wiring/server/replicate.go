package server

import (
	"context"
	"fmt"
	"time"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func describeReplica(ctx context.Context, s *stack, d api.DescribeReplica, _ control.Watcher) (r api.Replica, err error) {
	backups, name := s.volumes.backups(), volumeName(d.Address)
	x, missing := s.volumes.find(d.Address)
	r = api.Replica{Name: fmt.Sprint(s.pool.name, "/", name), PoolID: s.pool.Label().Pool.String(), Exists: missing == nil, Changed: true}
	refused := func(cause error) error { return s.pool.refusedUnlessEnded(ctx, "examine volume "+r.Name, cause) }
	u, err := backups.Unfinished(name)
	if err != nil {
		return r, refused(err)
	}
	if u.Position != (stream.Position{}) {
		r.Unfinished = &api.Unfinished{Snapshot: u.Snapshot, Base: u.Base, Resume: u.Position.String()}
	}
	snapshots, err := backups.Snapshots(x.id())
	for _, snapshot := range snapshots {
		r.Snapshots = append(r.Snapshots, api.ReplicaSnapshot{Name: snapshot.Name, Identity: snapshot.Identity})
	}
	if len(snapshots) > 0 {
		r.Changed, err = backups.HasChanged(ctx, x.id(), snapshots[len(snapshots)-1].ID)
	}
	if err != nil {
		return r, refused(err)
	}
	return r, nil
}

func takeForReplica(ctx context.Context, s *stack, t api.TakeForReplica, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	x, err := s.volumes.find(t.Address)
	if err != nil {
		return api.Done{}, err
	}
	if s.volumes.shown(x) != x.id() { // it is a replica itself, and passes on what it has
		return api.Done{}, nil
	}
	name, err := s.volumes.backups().TakeForReplica(ctx, x.id(), time.Now(), t.Always)
	if err != nil {
		return api.Done{}, s.pool.refusedUnlessEnded(ctx, "take a snapshot of "+x.String(), err)
	}
	if name != "" {
		s.mounts.announce(x, name)
	}
	return api.Done{}, nil
}

func holdSnapshots(ctx context.Context, s *stack, h api.HoldSnapshots, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	volume, err := s.volumes.find(h.Address)
	if err != nil {
		return api.Done{}, err
	}
	var ids []file.VolumeID
	for _, name := range h.Snapshots {
		x, err := s.volumes.find(api.Address{Volume: h.Address.Volume, Snapshot: name})
		if err != nil {
			return api.Done{}, err
		}
		ids = append(ids, x.id())
	}
	err = s.pool.History().Hold(volume.id(), h.Replica, ids...)
	if err == nil {
		_, err = dropExpired(s, volume, time.Now())
	}
	if err != nil {
		return api.Done{}, s.pool.refused(fmt.Sprintf("keep the snapshots of %s for %s", volume, h.Replica), err)
	}
	return api.Done{}, freeDestroyed(ctx, s)
}
