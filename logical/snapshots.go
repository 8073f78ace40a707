package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// maxSnapshots is the most that a volume may have.
const maxSnapshots = 1 << 16

// Snapshots implements [file.Stack].
func (p *Pool) Snapshots(volume file.VolumeID) []file.Snapshot {
	return p.index.Catalog().Living[volume]
}

// CreateSnapshot takes a snapshot of a volume, with every operation so far, and
// makes it durable. Names that differ only in case count as the same.
func (p *Pool) CreateSnapshot(volume file.VolumeID, name string) (file.Snapshot, error) {
	s := index.Snapshot{Snapshot: file.Snapshot{Of: volume, Name: name}}
	err := p.decide(func() (err error) {
		others := p.Snapshots(volume)
		switch err := cmp.Or(CheckName(name), takesChanges(p.index.Catalog(), volume)); {
		case err != nil:
			return err
		case slices.ContainsFunc(others, func(other file.Snapshot) bool { return strings.EqualFold(other.Name, name) }):
			return fmt.Errorf("snapshot %s: %w", name, file.ErrExists)
		case len(others) >= maxSnapshots:
			return fmt.Errorf("%w: a volume can have %d snapshots; destroy some", file.ErrInvalid, maxSnapshots)
		}
		s.ID, err = p.nextVolume()
		return err
	}, func() error {
		v := p.index.Catalog().Volumes[volume]
		s.Epoch, s.Policy, s.Taken = v.Epoch, v.Policy, time.Now().Round(0)
		for slices.ContainsFunc(p.Snapshots(volume), func(other file.Snapshot) bool { return other.Slot == index.SlotOf(s.Epoch) }) {
			s.Epoch++
		}
		s.Slot, v.Epoch = index.SlotOf(s.Epoch), s.Epoch+1
		return errors.Join(p.index.PutVolume(v), p.index.PutSnapshots(s), p.index.TakeVolume(s.ID))
	})
	if err != nil {
		return file.Snapshot{}, err
	}
	return s.Snapshot, nil
}

func (p *Pool) snapshotByID(id file.VolumeID) (index.Snapshot, error) {
	s, ok := p.index.Catalog().Snapshots[id]
	if !ok || s.Dying {
		return s, fmt.Errorf("there is no snapshot %d: %w", id, file.ErrNotFound)
	}
	return s, nil
}

// DestroySnapshot deletes a snapshot, however full the pool is. Its space returns
// in the background.
func (p *Pool) DestroySnapshot(id file.VolumeID) error {
	var s index.Snapshot
	return p.decide(func() (err error) {
		if s, err = p.snapshotByID(id); err == nil && p.index.Catalog().Volumes[s.Of].Target == id {
			err = fmt.Errorf("%w: its volume is being rolled back to snapshot %s", file.ErrInvalid, s.Name)
		}
		return err
	}, func() error { return p.condemn([]file.Snapshot{s.Snapshot}) })
}

// condemn hides snapshots, and has them demolished.
func (p *Pool) condemn(snapshots []file.Snapshot) error {
	var dying []index.Snapshot
	for _, living := range snapshots {
		s := p.index.Catalog().Snapshots[living.ID]
		s.Dying = true
		dying = append(dying, s)
	}
	p.stable.Lock()
	defer p.stable.Unlock()
	err := p.index.PutSnapshots(dying...)
	p.recodes.Add(1) // what their readers have found may now be overwritten
	p.chores.call()
	return err
}

// maxTallied bounds the placements whose claims Exclusive keeps in memory.
const maxTallied = 1 << 14

// Exclusive returns how many bytes of the devices destroying a snapshot would free.
func (p *Pool) Exclusive(ctx context.Context, snapshot file.VolumeID) (int64, error) {
	s, err := p.snapshotByID(snapshot)
	if err == nil {
		err = p.WriteBack()
	}
	if err != nil {
		return 0, err
	}
	before, after := p.index.Catalog().Gap(s)
	var freed file.Block
	tallies := map[cell.ID]*cell.Claims{} // of placements that more of its layers may have
	err = p.index.Graves(s.Of, index.Lifetimes{BornAfter: before, BornBy: s.Epoch, DiedAfter: s.Epoch, DiedBy: after}, func(g index.Grave) error {
		_, l, ok, err := g.Layer()
		if !ok {
			return cmp.Or(err, ctx.Err())
		}
		pl, err := p.index.Placement(l.Placement)
		claims := tallies[l.Placement]
		if claims == nil && err == nil {
			claims, err = p.index.Claims(l.Placement)
		}
		if pl == nil || claims == nil {
			return err
		}
		pl.Takes(claims.Claimed(), func(_ cell.Device, blocks file.Block) { freed += blocks })
		claims.Add(l.Ask, l.Source(), -1)
		pl.Takes(claims.Claimed(), func(_ cell.Device, blocks file.Block) { freed -= blocks })
		if delete(tallies, l.Placement); claims.Owners() > claims.Live() && len(tallies) < maxTallied {
			tallies[l.Placement] = claims
		}
		return ctx.Err()
	})
	return freed.Bytes(), err
}
