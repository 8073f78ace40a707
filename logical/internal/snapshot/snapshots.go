package snapshot

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// maxSnapshots is the most that a volume may have.
const maxSnapshots = 1 << 16

// Take takes a snapshot of a volume, with every operation so far, and makes it durable.
func (vs *Volumes) Take(volume file.VolumeID, name string) (file.Snapshot, error) {
	s := index.Snapshot{Snapshot: file.Snapshot{Of: volume, Name: name}}
	err := vs.m.Update(txn.Command(), func(tx *txn.Tx) (err error) {
		v, others := tx.Catalog().Volumes[volume], tx.Catalog().Living[volume]
		switch err := cmp.Or(CheckName(name), tx.Catalog().Writable(volume)); {
		case err != nil:
			return err
		case slices.ContainsFunc(others, func(other file.Snapshot) bool { return strings.EqualFold(other.Name, name) }):
			return fmt.Errorf("snapshot %s: %w", name, file.ErrExists)
		case len(others) >= maxSnapshots:
			return fmt.Errorf("%w: a volume can have %d snapshots; destroy some", file.ErrInvalid, maxSnapshots)
		}
		if err := vs.m.Space.Snapshot(volume); err != nil {
			return err
		}
		s.ID, err = nextID(tx)
		if err != nil {
			return err
		}
		s.Epoch, s.Policy, s.Taken = v.Epoch, v.Policy, time.Now().Round(0)
		for slices.ContainsFunc(others, func(other file.Snapshot) bool { return other.Slot == index.SlotOf(s.Epoch) }) {
			s.Epoch++
		}
		s.Slot, v.Epoch = index.SlotOf(s.Epoch), s.Epoch+1
		if err := tx.PutVolume(v); err != nil {
			return err
		}
		if err := tx.PutSnapshots(s); err != nil {
			return err
		}
		return tx.TakeVolume(s.ID)
	})
	if err != nil {
		return file.Snapshot{}, err
	}
	return s.Snapshot, nil
}

func find(c *index.Catalog, id file.VolumeID) (index.Snapshot, error) {
	s, ok := c.Snapshots[id]
	if !ok || s.Destroyed {
		return s, fmt.Errorf("there is no snapshot %d: %w", id, file.ErrNotFound)
	}
	return s, nil
}

// DestroySnapshot deletes a snapshot, however full the pool is. Its space returns in
// the background.
func (vs *Volumes) DestroySnapshot(id file.VolumeID) error {
	return vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		s, err := find(tx.Catalog(), id)
		if err != nil {
			return err
		}
		if tx.Catalog().Volumes[s.Of].Target == id {
			return fmt.Errorf("%w: its volume is being rolled back to snapshot %s", file.ErrInvalid, s.Name)
		}
		return destroyInBackground(tx, []file.Snapshot{s.Snapshot})
	})
}

// maxTallied bounds the placements whose reference counts Exclusive keeps in memory.
const maxTallied = 1 << 14

// Exclusive returns how many blocks of the devices destroying a snapshot would free.
func (vs *Volumes) Exclusive(ctx context.Context, id file.VolumeID) (freed file.Block, err error) {
	x := vs.m.Index
	s, err := find(x.Catalog(), id)
	if err != nil {
		return 0, err
	}
	if err := vs.m.WriteBack(); err != nil {
		return 0, err
	}
	tallies := map[chunk.ID]*chunk.RefCounts{} // of placements that more of its extents may have
	err = x.DeadVersions(s.Of, x.Catalog().Exclusive(s), func(dead index.DeadVersion) error {
		_, e, ok, err := dead.Extent()
		if !ok {
			return cmp.Or(err, ctx.Err())
		}
		pl, err := x.Placement(e.Placement)
		refs := tallies[e.Placement]
		if refs == nil && err == nil {
			refs, err = x.RefCounts(e.Placement)
		}
		if pl == nil || refs == nil {
			return err
		}
		pl.Takes(refs.Referenced(), func(_ chunk.Device, blocks file.Block) { freed += blocks })
		refs.Add(e.Constraint, e.Source(), -1)
		pl.Takes(refs.Referenced(), func(_ chunk.Device, blocks file.Block) { freed -= blocks })
		delete(tallies, e.Placement)
		if refs.Owners() > refs.Live() && len(tallies) < maxTallied {
			tallies[e.Placement] = refs
		}
		return ctx.Err()
	})
	return freed, err
}
