package snapshot

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// maxSnapshots is the most that a volume may have.
const maxSnapshots = 1 << 16

// Take takes a snapshot of a volume, with every operation so far, and makes it durable.
func (vs *Volumes) Take(volume file.VolumeID, name string) (file.Snapshot, error) {
	return vs.takeAs(txn.Command(), volume, stream.Snapshot{Name: name, Taken: time.Now().Round(0)})
}

// TakeAutomatic is Take for a snapshot that no user has named. It is no user's change.
func (vs *Volumes) TakeAutomatic(volume file.VolumeID, name string, taken time.Time, origin stream.Origin) (file.Snapshot, error) {
	return vs.takeAs(ownAccord(), volume, stream.Snapshot{Name: name, Taken: taken.Round(0), Origin: origin})
}

func (vs *Volumes) takeAs(o txn.Options, volume file.VolumeID, wanted stream.Snapshot) (file.Snapshot, error) {
	s, err := vs.tryToTake(o, volume, wanted, true)
	if !errors.Is(err, errCuts) {
		return s, err
	}
	err = vs.m.Steps(func(tx *txn.Tx, more txn.Budget) (bool, error) {
		found, err := filedata.FreeCuts(tx, more)
		return !found, err
	})
	if err != nil {
		return file.Snapshot{}, err
	}
	return vs.tryToTake(o, volume, wanted, false)
}

var errCuts = errors.New("huge files are still being freed")

// tryToTake takes a snapshot. If it is patient, it refuses with errCuts rather than free
// what is left of huge files in one step.
func (vs *Volumes) tryToTake(o txn.Options, volume file.VolumeID, wanted stream.Snapshot, patient bool) (file.Snapshot, error) {
	var s index.Snapshot
	err := vs.m.Update(o, func(tx *txn.Tx) (err error) {
		if patient && tx.HasCuts() {
			return errCuts
		}
		if v := tx.Catalog().Volumes[volume]; v.Stage.ID != 0 {
			return errStaged(v)
		}
		if err := checkSnapshotName(wanted.Name, tx.Catalog().Living[volume]); err != nil {
			return err
		}
		s, err = vs.admit(tx, volume, wanted)
		if err != nil {
			return err
		}
		return take(tx, s, wanted)
	})
	if err != nil {
		return file.Snapshot{}, err
	}
	return s.Snapshot, nil
}

func checkSnapshotName(name string, others []file.Snapshot) error {
	if slices.ContainsFunc(others, func(other file.Snapshot) bool { return strings.EqualFold(other.Name, name) }) {
		return fmt.Errorf("snapshot %s: %w", name, file.ErrExists)
	}
	return CheckName(name)
}

// admit returns a volume's next snapshot, or why it cannot have one. It changes nothing.
func (vs *Volumes) admit(tx *txn.Tx, volume file.VolumeID, wanted stream.Snapshot) (s index.Snapshot, err error) {
	v, others := tx.Catalog().Volumes[volume], tx.Catalog().Living[volume]
	if err := tx.Catalog().Writable(volume); err != nil {
		return s, err
	}
	if len(others) >= maxSnapshots {
		return s, fmt.Errorf("%w: a volume can have %d snapshots; destroy some", file.ErrInvalid, maxSnapshots)
	}
	if err := vs.m.Space.Snapshot(volume); err != nil {
		return s, err
	}
	if wanted.Origin != stream.ByUser || !wanted.Identity.IsZero() {
		if err := tx.CanTakeProperties(); err != nil {
			return s, err
		}
	}
	s = index.Snapshot{Snapshot: file.Snapshot{Of: volume, Name: wanted.Name, Taken: wanted.Taken}, Epoch: v.Epoch, Policy: v.Policy}
	for slices.ContainsFunc(others, func(other file.Snapshot) bool { return other.Slot == index.SlotOf(s.Epoch) }) {
		s.Epoch++
	}
	s.Slot = index.SlotOf(s.Epoch)
	s.ID, err = nextID(tx)
	return s, err
}

// take stores a snapshot that has been admitted, and begins the next epoch.
func take(tx *txn.Tx, s index.Snapshot, wanted stream.Snapshot) error {
	if err := filedata.FinishCuts(tx); err != nil {
		return err
	}
	v := tx.Catalog().Volumes[s.Of]
	v.Epoch = s.Epoch + 1
	if err := tx.PutVolume(v); err != nil {
		return err
	}
	if err := tx.PutSnapshots(s); err != nil {
		return err
	}
	if err := putLineage(tx, s.ID, wanted); err != nil {
		return err
	}
	return tx.TakeVolume(s.ID)
}

func find(c *index.Catalog, id file.VolumeID) (index.Snapshot, error) {
	s, ok := c.Snapshots[id]
	if !ok || s.Destroyed {
		return s, fmt.Errorf("there is no snapshot %d: %w", id, file.ErrNotFound)
	}
	return s, nil
}

// findAll returns some snapshots in order, and each once.
func findAll(c *index.Catalog, ids []file.VolumeID) (all []index.Snapshot, err error) {
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		s, err := find(c, id)
		if err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	return all, nil
}

// DestroySnapshots deletes all of some snapshots or none, however full the pool is. Their
// space returns in the background.
func (vs *Volumes) DestroySnapshots(ids ...file.VolumeID) error {
	return vs.destroySnapshots(txn.Command(), ids)
}

// Expire is DestroySnapshots for those that a schedule drops. It is no user's change.
func (vs *Volumes) Expire(ids ...file.VolumeID) error { return vs.destroySnapshots(ownAccord(), ids) }

func (vs *Volumes) destroySnapshots(o txn.Options, ids []file.VolumeID) error {
	return vs.m.Update(o, func(tx *txn.Tx) error {
		doomed, err := destroyable(tx.Catalog(), ids)
		if err != nil {
			return err
		}
		return destroyInBackground(tx, doomed)
	})
}

func destroyable(c *index.Catalog, ids []file.VolumeID) (snapshots []file.Snapshot, err error) {
	all, err := findAll(c, ids)
	for _, s := range all {
		switch v := c.Volumes[s.Of]; s.ID {
		case v.Target:
			return nil, fmt.Errorf("%w: its volume is being rolled back to snapshot %s", file.ErrInvalid, s.Name)
		case v.Stage.ID:
			return nil, errStaged(v)
		}
		snapshots = append(snapshots, s.Snapshot)
	}
	return snapshots, err
}
