package backup

import (
	"context"
	"errors"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/naming"
)

// BeginClone makes the hidden volume that FinishClone fills from a snapshot.
func (s Store) BeginClone(snapshot file.VolumeID, name string, watcher Watcher) (file.VolumeID, error) {
	source, err := s.Pool.History().Lineage(snapshot)
	if err != nil {
		return 0, err
	}
	v, err := s.Pool.History().StageNew(name, newAdapter(s.Pool, watcher).adapt(source.Policy), stream.Identity{})
	return v.ID, err
}

// FinishClone fills a hidden volume and shows it, or else destroys it.
func (s Store) FinishClone(ctx context.Context, snapshot, volume file.VolumeID, watcher Watcher) error {
	all, err := s.Pool.History().Compare(0, snapshot)
	if err == nil {
		err = s.ensureRoot(volume)
	}
	if err == nil {
		err = naming.Populate(ctx, s.Cache, volume, all, watcher.Progress)
	}
	if err == nil {
		err = s.Pool.History().Reveal(volume)
	}
	if err != nil {
		return errors.Join(err, s.Abandon(volume))
	}
	return nil
}
