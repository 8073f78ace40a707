package server

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func listVolumes(ctx context.Context, s *stack, _ api.ListVolumes, watcher control.Watcher) (list api.List[api.Volume], err error) {
	_ = s.pool.WriteBack() // a pool that has stopped can still list them
	for _, v := range s.pool.Volumes() {
		policy, err := s.pool.Resolve(v.ID, file.Policy{})
		if err != nil {
			policy = v.Policy // which stands, though the pool has lost the means to meet it
		}
		volume := api.Volume{Name: v.Name, Used: v.Used, Quota: v.Quota, Acting: api.ActingOf(policy), Snapshots: len(s.pool.Snapshots(v.ID))}
		x := subject{pool: s.pool.name, volume: v}
		if err := describeHistory(ctx, s, x, &volume); err != nil && ctx.Err() == nil {
			watcher.Note(s.pool.refused("measure the snapshots of "+x.String(), err).Error())
		}
		for _, m := range s.mounts.mountsOf(x) {
			volume.Mounts = append(volume.Mounts, m.points()...)
		}
		list = append(list, volume)
	}
	for _, v := range s.pool.History().Staged() {
		if !s.volumes.uses.has(v.ID) {
			watcher.Note(fmt.Sprintf("a transfer to %[1]s/%[2]s is unfinished: repeat it, or free its space with loris receive %[1]s/%[2]s --abort", s.pool.name, v.Name))
		}
	}
	return list, ctx.Err()
}

// describeHistory adds a volume's schedule, and the space of its snapshots.
func describeHistory(ctx context.Context, s *stack, x subject, volume *api.Volume) error {
	keep, err := s.pool.History().Keep(x.id())
	volume.Keep = keep.String()
	for err == nil && volume.Snapshots > 0 {
		var ids []file.VolumeID
		for _, snapshot := range s.pool.Snapshots(x.id()) {
			ids = append(ids, snapshot.ID)
		}
		used, err := s.pool.History().Frees(ctx, ids...)
		if !errors.Is(err, file.ErrNotFound) { // else one has been destroyed meanwhile
			volume.SnapshotsUsed = used.Bytes()
			return err
		}
	}
	return err
}
