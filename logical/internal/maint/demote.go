package maint

import (
	"cmp"
	"context"

	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// demoteJob takes what only snapshots hold off the SSDs. Unless thorough, it waits
// until their room is wanted.
type demoteJob struct {
	parts
	result
	gauge    *gauge
	thorough bool
	next     chunk.ID
}

func (j *demoteJob) Step(ctx context.Context) (more bool, err error) {
	v, supply := j.m.Devices.View(), j.m.Space.Available()
	if len(placer.Roomy(v, v.Usable&^v.SSDs, &supply)) == 0 || !v.Complete() || !j.thorough && !placer.SSDsWanted(v) {
		return false, nil
	}
	var ids []chunk.ID
	run := j.mover.Start(ctx, mover.Options{Progress: j.gauge.advance})
	err = j.m.Index.Cold(j.next, func(id chunk.ID, rest chunk.Region) error {
		if len(ids) == j.m.Limits.MoveChunks {
			j.next, more = id, true
			return index.Stop
		}
		ids = append(ids, id)
		return j.splitOff(run, id, rest)
	})
	for i := 0; i < len(ids) && err == nil; i++ {
		err = run.Add(ids[i], j.plan)
	}
	if _, err := run.Finish(err); err != nil || len(ids) == 0 {
		return false, err
	}
	return more, j.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error { return unlistCold(tx, ids) })
}

// splitOff copies out what one live file still has of a cold placement, if nothing
// else shares those blocks.
func (j *demoteJob) splitOff(run *mover.Run, id chunk.ID, rest chunk.Region) error {
	refs, err := j.m.Index.RefCounts(id)
	if refs == nil || refs.Live() != 1 {
		return err
	}
	r, err := j.m.Index.Range(rest.File, rest.Chunk)
	for _, e := range r.Extents {
		if e.Placement != id {
			continue
		}
		refs.Add(e.Constraint, e.Source(), -1)
		if others := refs.Referenced(); others.And(e.Source()).Empty() && others.Count() >= e.Blocks.Count() {
			return run.Unshare(filedata.ExtentAt{Region: rest, Extent: e})
		}
	}
	return err
}

// plan demotes a placement that no live file has.
func (j *demoteJob) plan(v *devset.View, old *chunk.Placement, supply *placer.Supply) placer.Target {
	if refs, _ := j.m.Index.RefCounts(old.ID); refs == nil || refs.Live() > 0 || refs.Owners() == 0 {
		return placer.Target{}
	}
	return placer.Demote(v, old, supply)
}

// unlistCold takes the placements off the list for which no more can be done.
func unlistCold(tx *txn.Tx, ids []chunk.ID) error {
	v := tx.Devices.View()
	for _, id := range ids {
		pl, placementErr := tx.Placement(id)
		refs, refsErr := tx.RefCounts(id)
		if err := cmp.Or(placementErr, refsErr); err != nil {
			return err
		}
		if pl != nil && refs != nil && refs.Live() == 0 && pl.Devices()&v.SSDs != 0 && v.Usable&^v.SSDs&^pl.Devices() != 0 {
			continue
		}
		if err := tx.DeleteCold(id); err != nil {
			return err
		}
	}
	return nil
}
