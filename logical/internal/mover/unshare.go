package mover

import (
	"cmp"
	"errors"
	"slices"

	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// unshared is extents that are getting placements of their own.
type unshared struct {
	// waiting are those of the last chunk, which go into one placement.
	waiting  []filedata.ExtentAt
	rewrites []*filedata.Rewrite // that have been added to the run
}

// Unshare has an extent copied to a placement of its own, under its file's policy. Its
// snapshots go along. That is done before any chunk that is added later is planned.
func (r *Run) Unshare(e filedata.ExtentAt) error {
	u := &r.unshared
	var err error
	switch {
	case len(u.waiting) == 0 || u.waiting[0].Region == e.Region:
	case len(u.rewrites) >= r.m.Limits.MoveChunks:
		err = r.flushUnshared()
	default:
		err = r.addUnshared()
	}
	u.waiting = append(u.waiting, e)
	return err
}

// addUnshared adds the waiting extents to the run.
func (r *Run) addUnshared() error {
	u := &r.unshared
	if len(u.waiting) == 0 {
		return nil
	}
	at, extents := u.waiting[0].Region, make([]index.Extent, len(u.waiting))
	for i, e := range u.waiting {
		extents[i] = e.Extent
	}
	u.waiting = nil
	if r.step == nil {
		if err := r.beginStep(); err != nil {
			return err
		}
	}
	w, err := r.files.BeginRewrite(at, extents)
	var next *chunk.Placement
	if err == nil {
		u.rewrites = append(u.rewrites, w)
		next, err = r.planUnshared(w)
	}
	if index.IsDamage(err) || errors.Is(err, filedata.ErrOvertaken) {
		r.skipUnshared(err)
		return nil
	}
	if next == nil {
		return err
	}
	return r.Rewrite([]Rewrite{{Rewrite: w, Next: next}})
}

// planUnshared returns the new placement, or nil if there is no room for it.
func (r *Run) planUnshared(w *filedata.Rewrite) (*chunk.Placement, error) {
	v, supply := r.m.Devices.View(), &r.step.supply
	policy, err := r.m.Index.EffectivePolicy(w.File)
	if err != nil {
		return nil, err
	}
	safest := slices.MaxFunc(w.Sources, func(a, b *chunk.Placement) int { return cmp.Compare(a.Coding.RAID.Spare, b.Coding.RAID.Spare) })
	if slices.ContainsFunc(w.Extents, func(e index.Extent) bool { return e.Constraint.Redundancy > policy.RAID.Spare }) {
		policy.RAID = safest.Coding.RAID // for its snapshots
	}
	form := chunk.Placement{ID: chunk.ID{Chunk: w.Chunk}, Coding: placer.Coding(v, policy, supply), Compressing: placer.Compresses(policy), Data: w.Blocks()}
	return placer.Gather(v, form, safest, placer.Roomy(v, v.Tier(policy.Tier), supply), supply), nil
}

// flushUnshared puts the new placements in use.
func (r *Run) flushUnshared() error {
	err := r.addUnshared()
	if len(r.unshared.rewrites) == 0 {
		return err
	}
	if err == nil && r.step != nil {
		err = r.endStep()
	}
	err = errors.Join(err, r.wait())
	err = cmp.Or(err, r.m.Update(txn.Options{}, nil))
	if err == nil {
		r.endUnshared()
	}
	return err
}

// endUnshared follows the last write of the rewrites.
func (r *Run) endUnshared() {
	for _, w := range r.unshared.rewrites {
		w.End()
		r.skipUnshared(w.Outcome())
	}
	r.unshared = unshared{}
}

// skipUnshared notes why extents stay shared. That a program has changed them is no
// failure: its change gives the job another turn.
func (r *Run) skipUnshared(why error) {
	if !errors.Is(why, filedata.ErrOvertaken) {
		r.Skip(why)
	}
}
