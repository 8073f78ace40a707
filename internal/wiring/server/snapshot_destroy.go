package server

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

func destroySnapshot(ctx context.Context, s *stack, d api.DestroySnapshot, watcher control.Watcher) (api.Done, error) {
	x, err := s.volumes.find(d.Address)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, destroyAll(ctx, s, []subject{x}, watcher)
}

func destroySnapshots(ctx context.Context, s *stack, d api.DestroySnapshots, watcher control.Watcher) (done api.Destroyed, err error) {
	doomed, err := findRanges(s, d.Ranges)
	if err != nil {
		return done, err
	}
	done.DryRun = d.DryRun
	for _, x := range doomed {
		done.Snapshots = append(done.Snapshots, x.String())
	}
	frees, err := s.pool.History().Frees(ctx, idsOf(doomed)...)
	done.Frees = frees.Bytes()
	switch {
	case ctx.Err() != nil:
		return done, ctx.Err()
	case d.DryRun && err != nil:
		return done, s.pool.refused("measure "+describeSnapshots(doomed), err)
	case d.DryRun:
		return done, nil
	}
	return done, destroyAll(ctx, s, doomed, watcher) // even what is too damaged to be measured
}

// findRanges returns the snapshots that some ranges name, the oldest first.
func findRanges(s *stack, ranges []api.SnapshotRange) (found []subject, err error) {
	for _, r := range ranges {
		volume, err := s.volumes.find(r.Volume)
		if err != nil {
			return nil, err
		}
		ends := [2]file.VolumeID{0, ^file.VolumeID(0)} // IDs rise with time
		for i, name := range [2]string{r.First, r.Last} {
			if name == "" {
				continue
			}
			x, err := s.volumes.find(api.Address{Volume: r.Volume.Volume, Snapshot: name})
			if err != nil {
				return nil, err
			}
			ends[i] = x.id()
		}
		if ends[0] > ends[1] {
			return nil, fmt.Errorf("snapshot %s of volume %s is newer than %s: write the range as %[3]s%%%[1]s", r.First, volume, r.Last)
		}
		for _, snapshot := range s.pool.Snapshots(volume.id()) {
			if ends[0] <= snapshot.ID && snapshot.ID <= ends[1] {
				found = append(found, volume.at(snapshot))
			}
		}
	}
	slices.SortFunc(found, func(a, b subject) int { return int(a.id()) - int(b.id()) })
	return slices.CompactFunc(found, func(a, b subject) bool { return a.id() == b.id() }), nil
}

func idsOf(subjects []subject) (ids []file.VolumeID) {
	for _, x := range subjects {
		ids = append(ids, x.id())
	}
	return ids
}

func describeSnapshots(all []subject) string {
	if len(all) == 1 {
		return "snapshot " + all[0].String()
	}
	return english.Plural(len(all), "snapshot", "")
}

func destroyAll(ctx context.Context, s *stack, doomed []subject, watcher control.Watcher) error {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	var needed []string
	for _, x := range doomed {
		if l, _ := s.pool.History().Lineage(x.id()); len(l.Holds) > 0 {
			needed = append(needed, fmt.Sprintf("%s was kept for %s, whose next transfer may have to be a full one", x, strings.Join(l.Holds, " and ")))
		}
	}
	err := s.mounts.ensureUnmounted(doomed...)
	if err == nil {
		err = s.pool.History().DestroySnapshots(idsOf(doomed)...)
		forgetSnapshots(s, doomed)
	}
	if err != nil {
		return s.pool.refused("destroy "+describeSnapshots(doomed), err)
	}
	for _, text := range needed {
		watcher.Note(text)
	}
	return freeDestroyed(ctx, s)
}

// forgetSnapshots tells the cache and the mounts that some snapshots are gone.
func forgetSnapshots(s *stack, gone []subject) {
	s.cache.Forget(idsOf(gone)...)
	for _, x := range gone {
		s.mounts.announce(x, x.snapshot.Name)
	}
}
