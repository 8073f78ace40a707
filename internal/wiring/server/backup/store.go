package backup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"loris/cache"
	"loris/file"
	"loris/internal/lib/stream"
	"loris/logical"
	"loris/naming"
)

// Store is an open pool with its cache.
type Store struct {
	Pool  *logical.Pool
	Cache *cache.Cache
}

// Watcher follows some work.
type Watcher interface {
	Progress(done, total int64)
	Note(text string)
}

// Snapshot is a snapshot with its lineage.
type Snapshot struct {
	stream.Snapshot
	ID       file.VolumeID
	Received bool     // it was taken in another volume
	Holds    []string // the replicas that need it
}

// Snapshots returns a volume's snapshots, the oldest first.
func (s Store) Snapshots(volume file.VolumeID) (all []Snapshot, err error) {
	for _, each := range s.Pool.Snapshots(volume) {
		l, err := s.Pool.History().Lineage(each.ID)
		if errors.Is(err, file.ErrNotFound) { // destroyed meanwhile
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("snapshot %s: %w", each.Name, err)
		}
		all = append(all, Snapshot{l.Snapshot, each.ID, l.Received, l.Holds})
	}
	return all, nil
}

// IDs returns those of some snapshots.
func IDs(snapshots []Snapshot) (ids []file.VolumeID) {
	for _, s := range snapshots {
		ids = append(ids, s.ID)
	}
	return ids
}

// Names returns those of some snapshots.
func Names(snapshots []Snapshot) (names []string) {
	for _, s := range snapshots {
		names = append(names, s.Name)
	}
	return names
}

func (s Store) volumeNamed(name string) (logical.Volume, bool) {
	volumes := s.Pool.Volumes()
	if i := slices.IndexFunc(volumes, func(v logical.Volume) bool { return strings.EqualFold(v.Name, name) }); i >= 0 {
		return volumes[i], true
	}
	return logical.Volume{}, false
}

// HasChanged reports whether a program has changed a volume since one of its snapshots.
func (s Store) HasChanged(ctx context.Context, volume, since file.VolumeID) (bool, error) {
	d, err := s.Pool.History().Compare(since, s.Pool.History().Shown(volume))
	if err != nil {
		return false, err
	}
	return naming.HasChanged(ctx, s.Pool, d)
}

// Abandon drops a volume's unfinished transfer, if it has one.
func (s Store) Abandon(volume file.VolumeID) error {
	defer s.Cache.Forget(volume, s.Pool.History().Shown(volume))
	return s.Pool.History().Abandon(volume)
}

func (s Store) ensureRoot(volume file.VolumeID) error {
	return naming.Format(s.Cache, volume, uint32(os.Geteuid()), uint32(os.Getegid()))
}

// Diff lists the changes from one snapshot of a volume to another.
func (s Store) Diff(ctx context.Context, from, to file.VolumeID) ([]naming.Difference, error) {
	d, err := s.Pool.History().Compare(min(from, to), max(from, to)) // IDs rise with time
	if err != nil {
		return nil, err
	}
	return naming.Diff(ctx, s.Pool, d, from > to)
}
