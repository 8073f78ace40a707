package snapshot

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
)

// hiddenName is that of a stage's hidden snapshot. No user can give it to another.
const hiddenName = "%before"

func errStaged(v index.Volume) error {
	return fmt.Errorf("%w: volume %s has an unfinished transfer", file.ErrInvalid, v.Name)
}

func canStage(tx *txn.Tx) error {
	if !tx.Features.Has(record.StagedVolumes) {
		return fmt.Errorf("%w: the pool's format is too old for this: run loris upgrade %s, after which older releases refuse the pool",
			file.ErrInvalid, tx.Manager().Pool.PoolName)
	}
	return nil
}

// Staged returns the volumes that have a stage, the hidden ones included, the oldest first.
func (vs *Volumes) Staged() (staged []index.Volume) {
	for _, v := range vs.m.Index.Catalog().Volumes {
		if v.Stage.ID != 0 {
			staged = append(staged, v)
		}
	}
	slices.SortFunc(staged, func(a, b index.Volume) int { return cmp.Compare(a.ID, b.ID) })
	return staged
}

// StageNamed returns the volume of some name if it has a stage, even if it is hidden.
func (vs *Volumes) StageNamed(name string) (index.Volume, bool) {
	for _, v := range vs.Staged() {
		if strings.EqualFold(v.Name, name) {
			return v, true
		}
	}
	return index.Volume{}, false
}

// Shown returns where the files lie that users see of a volume: in the hidden snapshot of
// its stage, or else in the volume itself.
func (vs *Volumes) Shown(volume file.VolumeID) file.VolumeID {
	c := vs.m.Index.Catalog()
	if s, err := find(c, c.Volumes[volume].Stage.ID); err == nil && s.Of == volume {
		return s.ID
	}
	return volume
}

// StageNew makes a hidden, empty volume for a stream of a snapshot, or if that is zero, for
// a clone. A clone that a power cut interrupts is dropped.
func (vs *Volumes) StageNew(name string, policy file.Policy, snapshot stream.Identity) (v index.Volume, err error) {
	err = vs.m.Update(txn.Command(), func(tx *txn.Tx) (err error) {
		if err := canStage(tx); err != nil {
			return err
		}
		v, err = vs.create(tx, name, policy, 0)
		if err != nil {
			return err
		}
		v.Stage = index.Stage{ID: v.ID, Snapshot: snapshot}
		return tx.PutVolume(v)
	})
	return v, err
}

// Stage keeps a volume's present state in a hidden snapshot, so that a stream can be applied
// to the volume unseen. Nothing else may change the volume until it is committed or abandoned.
func (vs *Volumes) Stage(volume file.VolumeID, snapshot, base stream.Identity) (v index.Volume, err error) {
	err = vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if err := canStage(tx); err != nil {
			return err
		}
		if v := tx.Catalog().Volumes[volume]; v.Stage.ID != 0 {
			return errStaged(v)
		}
		hidden := stream.Snapshot{Name: hiddenName, Taken: time.Now().Round(0)}
		s, err := vs.admit(tx, volume, hidden)
		if err != nil {
			return err
		}
		if err := take(tx, s, hidden); err != nil {
			return err
		}
		v = tx.Catalog().Volumes[volume]
		v.Stage = index.Stage{ID: s.ID, Used: v.Used(), Snapshot: snapshot, Base: base}
		return tx.PutVolume(v)
	})
	return v, err
}

// Commit shows a staged volume as it now is. In the same checkpoint, it destroys the
// snapshots that a received one supersedes, and takes that one.
func (vs *Volumes) Commit(volume file.VolumeID, received stream.Snapshot, superseded []file.VolumeID) (file.Snapshot, error) {
	var s index.Snapshot
	err := vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		c := tx.Catalog()
		doomed, err := destroyable(c, superseded)
		if err != nil {
			return err
		}
		staying := slices.DeleteFunc(slices.Clone(c.Shown(volume)), func(s file.Snapshot) bool { return slices.Contains(superseded, s.ID) })
		if err := checkSnapshotName(received.Name, staying); err != nil {
			return err
		}
		s, err = vs.admit(tx, volume, received)
		if err != nil {
			return err
		}
		if err := vs.unstage(tx, volume, doomed); err != nil {
			return err
		}
		return take(tx, s, received)
	})
	return s.Snapshot, err
}

// Reveal shows a staged volume as it now is.
func (vs *Volumes) Reveal(volume file.VolumeID) error {
	return vs.m.Update(txn.Command(), func(tx *txn.Tx) error { return vs.unstage(tx, volume, nil) })
}

// unstage ends a volume's stage, and destroys its hidden snapshot along with some others.
func (vs *Volumes) unstage(tx *txn.Tx, volume file.VolumeID, doomed []file.Snapshot) error {
	c := tx.Catalog()
	v := c.Volumes[volume]
	if v.Stage.ID == 0 {
		return fmt.Errorf("volume %d has no unfinished transfer: %w", volume, file.ErrNotFound)
	}
	if hidden := vs.Shown(volume); hidden != volume {
		doomed = append(doomed, c.Snapshots[hidden].Snapshot)
	}
	v.Stage = index.Stage{}
	if err := tx.PutVolume(v); err != nil {
		return err
	}
	return destroyInBackground(tx, doomed)
}

// Abandon undoes all that has been done to a volume since it was staged, if it was. A
// cache must forget the volume afterwards.
func (vs *Volumes) Abandon(volume file.VolumeID) error {
	v := vs.m.Index.Catalog().Volumes[volume]
	switch {
	case v.Stage.ID == 0:
		return nil
	case v.IsHidden():
		return vs.Destroy(volume)
	}
	if hidden := vs.Shown(volume); hidden != volume { // unless a repair has given that up
		if err := vs.Rollback(hidden); err != nil {
			return err
		}
	}
	return vs.Reveal(volume)
}
