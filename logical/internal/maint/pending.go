package maint

import (
	"cmp"
	"context"

	"loris/file"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// ListFollowers makes the files pending whose volume has a new default policy.
func (s *Scheduler) ListFollowers() error {
	defer s.m.Notifier.Work.Send()
	return s.converter.listFollowers()
}

func (c *converter) listFollowers() error {
	for _, was := range c.m.Index.Catalog().Volumes {
		if !was.NewDefault {
			continue
		}
		cursor := file.ID{Volume: was.ID}
		err := c.m.Steps(func(tx *txn.Tx, more txn.Budget) (bool, error) {
			v := tx.Catalog().Volumes[was.ID]
			if !v.Writable() || v.Policy != was.Policy { // whoever changed it will begin again
				return true, nil
			}
			done, err := listFilesWithData(tx, &cursor, more)
			if err != nil || !done {
				return false, err
			}
			v.NewDefault = false
			return true, tx.PutVolume(v)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func listFilesWithData(tx *txn.Tx, cursor *file.ID, more txn.Budget) (done bool, err error) {
	volume := cursor.Volume
	done = true
	err = tx.Lenient().Files(*cursor, func(id file.ID, f index.File) error {
		if id.Volume != volume {
			return index.Stop
		}
		if f.Blocks+f.Reserved > 0 {
			if err := tx.SetPending(id, true); err != nil {
				return err
			}
		}
		*cursor = id.Next()
		return more.Spend(&done)
	})
	return done, err
}

// amendEach changes each of some files that is still there, in a Tx of its own. The
// policy has its defaults.
func (c *converter) amendEach(ctx context.Context, ids []file.ID, change func(*txn.Tx, *filedata.File, file.Policy) error) error {
	for _, id := range ids {
		err := c.m.Update(txn.Options{PastDamage: true}, func(tx *txn.Tx) error {
			return filedata.Amend(tx, id, func(f *filedata.File) error {
				policy, err := f.Policy(tx)
				if err != nil {
					return err
				}
				return change(tx, f, policy)
			})
		})
		if index.IsDamage(err) { // the file stays pending
			continue
		}
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return err
		}
	}
	return nil
}

// declarePolicy has a file's extents ask for what its policy says. Those that a
// snapshot holds ask for no less redundancy than they did.
func (c *converter) declarePolicy(tx *txn.Tx, f *filedata.File, policy file.Policy) error {
	wanted := placer.Constraint(tx.Devices.View(), policy)
	return tx.Ranges(f.ID, file.Whole(), func(r index.Range) error {
		for _, old := range r.Extents {
			if !c.exposed.Load() && lacksRedundancy(tx.Index, old, policy) {
				c.exposed.Store(true)
			}
			next := old
			next.Constraint = wanted
			if tx.Frozen(f.ID, old) {
				next.Constraint.Redundancy = max(wanted.Redundancy, old.Constraint.Redundancy)
			}
			if next == old {
				continue
			}
			if err := filedata.Recount(tx, old, next); err != nil {
				return err
			}
			if err := tx.PutExtent(f.ID, r.Chunk, next); err != nil {
				return err
			}
		}
		return nil
	})
}

// review brings a file's counts up to date, and returns how many of its extents stray
// from its policy, and whether one lacks redundancy. If none strays, the file is no longer pending.
func (c *converter) review(tx *txn.Tx, f *filedata.File, policy file.Policy) (astray int, exposed bool, err error) {
	v, kept := tx.Devices.View(), false
	wanted := placer.Constraint(v, policy)
	err = tx.Ranges(f.ID, file.Whole(), func(r index.Range) error {
		for _, e := range r.Extents {
			pl, placementErr := tx.PlacementOf(e)
			refs, refsErr := tx.RefCountsOf(e)
			if err := cmp.Or(placementErr, refsErr); err != nil {
				return err
			}
			c.m.Watches.Alert(pl.ID) // a move may have been planned under an earlier policy
			exposed = exposed || pl.Coding.RAID.Spare < policy.RAID.Spare
			stronger := placer.KeptForOthers(refs, pl, policy)
			kept = kept || stronger || e.Constraint.Redundancy > wanted.Redundancy
			coded := (stronger || placer.Suits(v, pl.Coding, policy)) && pl.Compressing == placer.Compresses(policy)
			declared := e.Constraint.Hint == wanted.Hint && e.Constraint.Redundancy >= wanted.Redundancy
			if !coded || !declared || refs.Conflicts(wanted.Hint) {
				astray++
			}
			if err := f.PutExtent(tx, r.Chunk, e, e, pl); err != nil {
				return err
			}
		}
		return f.Preallocate(tx, r, r.Preallocated, placer.Counted(v, policy.RAID))
	})
	if err != nil || astray > 0 {
		return astray, exposed, err
	}
	if err := tx.SetKept(f.ID, kept); err != nil {
		return 0, exposed, err
	}
	return 0, exposed, tx.SetPending(f.ID, false)
}
