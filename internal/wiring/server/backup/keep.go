package backup

import (
	"context"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/internal/lib/retention"
	"loris/internal/lib/stream"
)

func isAutomatic(s Snapshot) bool { return s.Origin != stream.ByUser }

// automatic returns the snapshots that no user took, and their times.
func automatic(all []Snapshot) (snapshots []Snapshot, taken []time.Time) {
	for _, s := range all {
		if isAutomatic(s) {
			snapshots, taken = append(snapshots, s), append(taken, s.Taken)
		}
	}
	return snapshots, taken
}

// newest returns the ID of the newest snapshot that matches, or zero.
func newest(all []Snapshot, matches func(Snapshot) bool) file.VolumeID {
	for _, s := range slices.Backward(all) {
		if matches(s) {
			return s.ID
		}
	}
	return 0
}

// TakeScheduled takes a snapshot of a volume if its schedule asks for one and the volume has
// changed. It returns the snapshot's name, or "".
func (s Store) TakeScheduled(ctx context.Context, volume file.VolumeID, now time.Time) (string, error) {
	keep, err := s.Pool.History().Keep(volume)
	if err != nil || keep.IsNone() {
		return "", err
	}
	all, err := s.Snapshots(volume)
	if err != nil {
		return "", err
	}
	if _, taken := automatic(all); !keep.Due(taken, now) {
		return "", nil
	}
	// A user's own snapshot is no reason to skip one, as it may be gone in a minute.
	last := newest(all, func(s Snapshot) bool { return isAutomatic(s) || s.Received })
	return s.takeIfChanged(ctx, volume, last, now, stream.BySchedule)
}

// TakeForReplica takes a snapshot of a volume, always or only if its newest one lacks some of
// its changes. It returns the snapshot's name, or "".
func (s Store) TakeForReplica(ctx context.Context, volume file.VolumeID, now time.Time, always bool) (string, error) {
	var last file.VolumeID
	if all := s.Pool.Snapshots(volume); len(all) > 0 && !always {
		last = all[len(all)-1].ID
	}
	return s.takeIfChanged(ctx, volume, last, now, stream.ByReplication)
}

func (s Store) takeIfChanged(ctx context.Context, volume, since file.VolumeID, now time.Time, origin stream.Origin) (string, error) {
	if since != 0 {
		changed, err := s.HasChanged(ctx, volume, since)
		if err != nil || !changed {
			return "", err
		}
	}
	if err := s.ensureRoot(volume); err != nil {
		return "", err
	}
	named := now
	isTaken := func(s file.Snapshot) bool { return strings.EqualFold(s.Name, retention.Name(named)) }
	for slices.ContainsFunc(s.Pool.Snapshots(volume), isTaken) {
		named = named.Add(time.Second)
	}
	snapshot, err := s.Pool.History().TakeAutomatic(volume, retention.Name(named), now, origin)
	return snapshot.Name, err
}

// Expired returns the snapshots of a volume that its schedule no longer keeps. Without a
// schedule, those are the ones that were taken here only to be replicated. No replica needs
// any of them.
func (s Store) Expired(volume file.VolumeID, now time.Time) (expired []Snapshot, err error) {
	keep, err := s.Pool.History().Keep(volume)
	if err != nil {
		return nil, err
	}
	all, err := s.Snapshots(volume)
	if err != nil || len(all) == 0 {
		return nil, err
	}
	candidates, taken := automatic(all)
	for _, i := range keep.Expired(taken, now) {
		expired = append(expired, candidates[i])
	}
	if keep.IsNone() {
		expired = slices.DeleteFunc(candidates, func(s Snapshot) bool {
			return s.Origin != stream.ByReplication || s.Received || s.ID == all[len(all)-1].ID
		})
	}
	nextBase := newest(all, func(s Snapshot) bool { return s.Received }) // if this volume is a replica
	return slices.DeleteFunc(expired, func(s Snapshot) bool { return len(s.Holds) > 0 || s.ID == nextBase }), nil
}
