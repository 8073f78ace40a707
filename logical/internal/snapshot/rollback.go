package snapshot

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Rollback makes a volume what it was at a snapshot, and destroys the later ones.
func (vs *Volumes) Rollback(id file.VolumeID) error {
	vs.rollbacks.Lock()
	defer vs.rollbacks.Unlock()
	vs.m.Index.FindLostPages() // half way, there is no going back
	var s index.Snapshot
	err := vs.m.Update(txn.Command(), func(tx *txn.Tx) (err error) {
		if len(tx.LostPages()) > 0 {
			return fmt.Errorf("part of the metadata is %w, so a rollback has to wait for loris repair", file.ErrCorrupt)
		}
		c := tx.Catalog()
		s, err = find(c, id)
		if err != nil {
			return err
		}
		v, all := c.Volumes[s.Of], c.Living[s.Of]
		if err := c.Writable(s.Of); err != nil && v.Target != id {
			return err
		}
		if v.Stage.ID != 0 && v.Stage.ID != id {
			return errStaged(v)
		}
		v.Target = id
		if err := tx.PutVolume(v); err != nil {
			return err
		}
		return destroyInBackground(tx, all[1+slices.IndexFunc(all, func(other file.Snapshot) bool { return other.ID == id }):])
	})
	if err != nil {
		return err
	}
	return vs.rollBack(s)
}

// FinishRollbacks finishes the rollbacks that a power cut has interrupted, and drops the
// clones that it has.
func (vs *Volumes) FinishRollbacks() (err error) {
	c := vs.m.Index.Catalog()
	for _, v := range c.Volumes {
		if v.Target != 0 {
			err = errors.Join(err, vs.rollBack(c.Snapshots[v.Target]))
		}
		if v.IsHidden() && v.Stage.Snapshot.IsZero() {
			err = errors.Join(err, vs.destroy(ownAccord(), v.ID))
		}
	}
	return err
}

// rollback drops what was born after a snapshot, and revives what it holds. Each step
// leaves the snapshot as it reads, and can be done again.
type rollback struct {
	index.Snapshot
	// The cursors of its phases.
	extents chunk.Region
	entries []byte
	files   file.ID
	used    file.Block
}

func (vs *Volumes) rollBack(s index.Snapshot) error {
	r := &rollback{Snapshot: s, files: file.ID{Volume: s.Of}}
	for _, phase := range []txn.Step{r.forgetLater, r.dropExtents, r.dropEntries, r.reviveAll, r.recountFiles, r.finish} {
		err := vs.m.Steps(func(tx *txn.Tx, more txn.Budget) (bool, error) {
			if tx.Catalog().Volumes[s.Of].Target != s.ID {
				return true, nil // the volume has been destroyed
			}
			return phase(tx, more)
		})
		if err != nil {
			return err
		}
	}
	vs.m.Notifier.Work.Send()
	return nil
}

// forgetLater removes the later snapshots' dead versions, which would otherwise hide
// those of revived entries.
func (r *rollback) forgetLater(tx *txn.Tx, more txn.Budget) (bool, error) {
	return eachDeadVersion(tx, r.Of, index.Lifetimes{BornAfter: r.Epoch, BornBy: index.Now, DiedAfter: r.Epoch, DiedBy: index.Now}, more, forget)
}

func (r *rollback) dropExtents(tx *txn.Tx, more txn.Budget) (bool, error) {
	return dropExtents(tx, r.Of, r.Epoch, &r.extents, more)
}

func (r *rollback) dropEntries(tx *txn.Tx, more txn.Budget) (_ bool, err error) {
	r.entries, err = tx.DropNewer(r.Of, r.Epoch, r.entries, more)
	return r.entries == nil, err
}

func (r *rollback) reviveAll(tx *txn.Tx, more txn.Budget) (bool, error) {
	return eachDeadVersion(tx, r.Of, index.Lifetimes{BornBy: r.Epoch, DiedAfter: r.Epoch, DiedBy: index.Now}, more, revive)
}

func (r *rollback) recountFiles(tx *txn.Tx, more txn.Budget) (done bool, err error) {
	done = true
	err = tx.Files(r.files, func(id file.ID, f index.File) error {
		if id.Volume != r.Of {
			return index.Stop
		}
		used, err := recount(tx, id, f)
		if err != nil {
			return err
		}
		r.files, r.used = id.Next(), r.used+used
		return more.Spend(&done)
	})
	return done, err
}

func (r *rollback) finish(tx *txn.Tx, _ txn.Budget) (bool, error) {
	if err := r.inheritLosses(&tx.Manager().Losses); err != nil {
		return false, err
	}
	v := tx.Catalog().Volumes[r.Of]
	v.Target = 0
	if err := tx.PutVolume(v); err != nil {
		return false, err
	}
	return true, tx.AddUsed(v.ID, r.used-v.Used())
}

// inheritLosses lists the files that have got the snapshot's holes.
func (r *rollback) inheritLosses(losses *txn.Losses) error {
	listed, err := losses.All()
	for id, loss := range listed {
		if id.Volume == r.ID {
			losses.Record(file.ID{Volume: r.Of, Number: id.Number}, loss)
		}
	}
	return err
}

// revive gives a dead version back to its file.
func revive(tx *txn.Tx, dead index.DeadVersion) error {
	at, e, isExtent, err := dead.Extent()
	switch {
	case err != nil:
	case isExtent:
		err = reviveExtent(tx, dead.File(), at, e)
	default:
		err = tx.Revive(dead)
	}
	if err != nil {
		return err
	}
	return tx.DeleteDead(dead)
}

func reviveExtent(tx *txn.Tx, id file.ID, at chunk.Index, dead index.Extent) error {
	r, rangeErr := tx.Range(id, at)
	pl, placementErr := tx.PlacementOf(dead)
	refs, refsErr := tx.RefCountsOf(dead)
	if err := cmp.Or(rangeErr, placementErr, refsErr); err != nil {
		return err
	}
	old := r.Find(dead)
	next := old
	next.Blocks = old.Blocks.Or(dead.Blocks)
	// Its file's hint is not known yet; recount sees to that.
	next.Constraint = chunk.Constraint{
		Redundancy: max(old.Constraint.Redundancy, dead.Constraint.Redundancy),
		Hint:       max(old.Constraint.Hint, chunk.NewHint(0, false)),
	}
	filedata.Exchange(refs, dead, index.Extent{})
	filedata.Exchange(refs, old, next)
	if err := tx.PutExtent(id, at, next); err != nil {
		return err
	}
	return filedata.StoreRefCounts(tx, pl, refs)
}

// recount counts a file's blocks anew, and has it laid out again if it no longer
// follows its policy. It returns what the file uses.
func recount(tx *txn.Tx, id file.ID, f index.File) (file.Block, error) {
	policy, err := tx.EffectivePolicy(id)
	if err != nil {
		return 0, err
	}
	v, follows := tx.Devices.View(), true
	f.Blocks, f.Reserved, f.Saved = 0, 0, 0
	err = tx.Ranges(id, file.Whole(), func(r index.Range) error {
		for _, e := range r.Extents {
			pl, err := tx.PlacementOf(e)
			if err != nil {
				return err
			}
			f.Blocks, f.Saved = f.Blocks+e.Blocks.Count(), f.Saved+e.Saved
			follows = follows && e.Constraint == placer.Constraint(v, policy) && placer.Follows(v, pl, policy) && e.Saved == pl.Saved(e.Source())
		}
		return filedata.MarkIfSplit(tx, id, r)
	})
	if err != nil {
		return 0, err
	}
	if err := tx.AmendFile(id, f); err != nil {
		return 0, err
	}
	return f.Used(), tx.SetPending(id, !follows)
}
