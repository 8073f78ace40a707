package snapshot

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// destroyInBackground hides snapshots, and leaves their entries to [Free].
func destroyInBackground(tx *txn.Tx, snapshots []file.Snapshot) error {
	var destroyed []index.Snapshot
	for _, living := range snapshots {
		s := tx.Catalog().Snapshots[living.ID]
		s.Destroyed = true
		destroyed = append(destroyed, s)
	}
	m := tx.Manager()
	m.Notifier.Work.Send()
	return m.Reads.Exclude(func() error {
		defer m.Reads.InvalidateAll() // what their readers have found may now be overwritten
		return tx.PutSnapshots(destroyed...)
	})
}

// Freed is what a step of [Free] did.
type Freed struct {
	Found     bool // there was something to free
	Snapshots bool // a snapshot is gone, which files may have kept redundancy for
}

// Free removes some of what has been destroyed. The caller holds the stable lock, and
// takes a checkpoint afterwards.
func Free(tx *txn.Tx, more txn.Budget) (Freed, error) {
	c := tx.Catalog()
	if len(c.Destroyed) > 0 {
		gone, err := freeSnapshots(tx, more)
		return Freed{Found: true, Snapshots: gone}, err
	}
	for _, v := range c.Volumes {
		if v.Destroyed {
			return Freed{Found: true}, freeVolume(tx, v.ID, more)
		}
	}
	return Freed{}, nil
}

// freeSnapshots removes some of the dead versions that only destroyed snapshots need,
// and the snapshots that have none left. It reports whether there were any of those.
func freeSnapshots(tx *txn.Tx, more txn.Budget) (bool, error) {
	var gone []file.VolumeID
	c := tx.Catalog()
	for _, s := range c.Destroyed {
		if !more() {
			break
		}
		done, err := eachDeadVersion(tx, s.Of, c.Exclusive(s), more, forget)
		if err != nil {
			return false, err
		}
		if !done {
			break
		}
		gone = append(gone, s.ID)
	}
	return len(gone) > 0, tx.DeleteSnapshots(gone...)
}

// eachDeadVersion visits dead versions, which visit removes, and reports whether none is left.
func eachDeadVersion(tx *txn.Tx, volume file.VolumeID, among index.Lifetimes, more txn.Budget, visit func(*txn.Tx, index.DeadVersion) error) (done bool, err error) {
	done = true
	err = tx.DeadVersions(volume, among, func(dead index.DeadVersion) error {
		if err := visit(tx, dead); err != nil {
			return err
		}
		return more.Spend(&done)
	})
	return done, err
}

// forget removes a dead version, and frees what only it referred to.
func forget(tx *txn.Tx, dead index.DeadVersion) error {
	_, e, ok, err := dead.Extent()
	if ok {
		err = filedata.Recount(tx, e, index.Extent{})
	}
	if err != nil {
		return err
	}
	return tx.DeleteDead(dead)
}

// freeVolume deletes some files of a destroyed volume that has no snapshots left, or if
// it has no files either, the volume.
func freeVolume(tx *txn.Tx, volume file.VolumeID, more txn.Budget) error {
	done, err := dropExtents(tx, volume, 0, new(chunk.Region), more)
	if err != nil || !done {
		return err
	}
	if rest, err := tx.DropNewer(volume, 0, nil, more); err != nil || rest != nil {
		return err
	}
	return tx.DeleteVolume(volume)
}

// dropExtents removes a volume's preallocations, and its extents that were born after
// an epoch. It goes on from a cursor, and reports whether it got to the end.
func dropExtents(tx *txn.Tx, volume file.VolumeID, after index.Epoch, cursor *chunk.Region, more txn.Budget) (done bool, err error) {
	cursor.File.Volume, done = volume, true
	err = tx.AllRanges(*cursor, func(id file.ID, r index.Range) error {
		if id.Volume != volume {
			return index.Stop
		}
		f := &filedata.File{ID: id} // whose counts no longer matter
		for _, e := range r.Extents {
			if e.Birth <= after {
				continue
			}
			if err := f.Discard(tx, r.Chunk, e, e.Blocks); err != nil {
				return err
			}
		}
		if err := f.Preallocate(tx, r, chunk.Bits{}, r.PreallocatedAs); err != nil {
			return err
		}
		*cursor = chunk.Region{File: id, Chunk: r.Chunk + 1}
		return more.Spend(&done)
	})
	return done, err
}
