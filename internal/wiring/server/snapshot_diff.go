package server

import (
	"context"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func diffSnapshots(ctx context.Context, s *stack, d api.DiffSnapshots, _ control.Watcher) (list api.List[api.Difference], err error) {
	pair, release, err := s.volumes.findAndRead(d.Old, d.New)
	if err != nil {
		return nil, err
	}
	defer release()
	if pair[0].volume.ID != pair[1].volume.ID {
		return nil, fmt.Errorf("cannot compare %s with %s: name two snapshots of one volume", pair[0], pair[1])
	}
	differences, err := s.volumes.backups().Diff(ctx, pair[0].id(), pair[1].id())
	if err != nil {
		return nil, s.pool.refusedUnlessEnded(ctx, fmt.Sprintf("compare %s with %s", pair[0], pair[1]), err)
	}
	for _, each := range differences {
		list = append(list, api.Difference(each))
	}
	return list, nil
}
