package server

import (
	"context"
	"errors"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func listSnapshots(ctx context.Context, s *stack, l api.ListSnapshots, watcher control.Watcher) (list api.List[api.Snapshot], err error) {
	wanted, err := s.volumes.find(l.Address)
	if err != nil {
		return nil, err
	}
	_ = s.pool.WriteBack() // a pool that has stopped can still list them
	for _, x := range s.volumes.subjects() {
		if !x.isSnapshot() || l.Address.Volume != "" && x.volume.ID != wanted.volume.ID {
			continue
		}
		snapshot := api.Snapshot{Volume: x.volume.Name, Name: x.snapshot.Name, Taken: x.snapshot.Taken}
		snapshot.Exclusive, err = s.pool.Exclusive(ctx, x.id())
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, file.ErrNotFound): // destroyed meanwhile
			continue
		case err != nil:
			watcher.Note(s.pool.refused("measure snapshot "+x.String(), err).Error())
		}
		if lineage, err := s.pool.History().Lineage(x.id()); err == nil {
			snapshot.TakenBy, snapshot.Received, snapshot.KeptFor = lineage.Origin.String(), lineage.Received, lineage.Holds
		}
		for _, m := range s.mounts.mountsOf(x) {
			snapshot.Mounts = append(snapshot.Mounts, m.points()...)
		}
		list = append(list, snapshot)
	}
	return list, nil
}
