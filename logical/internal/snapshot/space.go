package snapshot

import (
	"cmp"
	"context"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
)

// maxTallied bounds the placements whose reference counts Frees keeps in memory.
const maxTallied = 1 << 14

// Frees returns how many blocks of the devices destroying all of some snapshots would free.
func (vs *Volumes) Frees(ctx context.Context, ids ...file.VolumeID) (file.Block, error) {
	if err := vs.m.WriteBack(); err != nil {
		return 0, err
	}
	c := vs.m.Index.Catalog()
	all, err := findAll(c, ids)
	if err != nil {
		return 0, err
	}
	byVolume := map[file.VolumeID][]index.Snapshot{}
	for _, s := range all {
		byVolume[s.Of] = append(byVolume[s.Of], s)
	}
	t := tally{index: vs.m.Index, counts: map[chunk.ID]*chunk.RefCounts{}}
	for volume, snapshots := range byVolume {
		for _, among := range c.ExclusiveTo(snapshots) {
			err := t.index.DeadVersions(volume, among, func(dead index.DeadVersion) error { return cmp.Or(t.drop(dead), ctx.Err()) })
			if err != nil {
				return t.freed, err
			}
		}
	}
	return t.freed, nil
}

// tally rehearses the removal of dead versions.
type tally struct {
	index  *index.Index
	counts map[chunk.ID]*chunk.RefCounts // of placements that more of the dead versions may have
	freed  file.Block
}

func (t *tally) drop(dead index.DeadVersion) error {
	_, e, ok, err := dead.Extent()
	if !ok {
		return err
	}
	pl, err := t.index.Placement(e.Placement)
	refs := t.counts[e.Placement]
	if refs == nil && err == nil {
		refs, err = t.index.RefCounts(e.Placement)
	}
	if pl == nil || refs == nil {
		return err
	}
	pl.Takes(refs.Referenced(), func(_ chunk.Device, blocks file.Block) { t.freed += blocks })
	refs.Add(e.Constraint, e.Source(), -1)
	pl.Takes(refs.Referenced(), func(_ chunk.Device, blocks file.Block) { t.freed -= blocks })
	delete(t.counts, e.Placement)
	if refs.Owners() > refs.Live() && len(t.counts) < maxTallied {
		t.counts[e.Placement] = refs
	}
	return nil
}
