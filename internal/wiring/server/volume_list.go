package server

import (
	"context"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

//nolint:unparam // The list of handlers sets the signature.
func listVolumes(_ context.Context, s *stack, _ api.ListVolumes, _ control.Watcher) (list api.List[api.Volume], err error) {
	_ = s.pool.WriteBack() // a pool that has stopped can still list them
	for _, v := range s.pool.Volumes() {
		policy, err := s.pool.Resolve(v.ID, file.Policy{})
		if err != nil {
			policy = v.Policy // which stands, though the pool has lost the means to meet it
		}
		volume := api.Volume{Name: v.Name, Used: v.Used, Quota: v.Quota, Acting: api.ActingOf(policy), Snapshots: len(s.pool.Snapshots(v.ID))}
		for _, m := range s.mounts.mountsOf(subject{volume: v}) {
			volume.Mounts = append(volume.Mounts, m.points()...)
		}
		list = append(list, volume)
	}
	return list, nil
}
