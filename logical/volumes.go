package logical

import (
	"context"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/snapshot"
)

// Volume describes a volume as of the cache's last drain.
type Volume struct {
	ID     file.VolumeID
	Name   string
	Policy file.Policy // what its files have unless they say otherwise
	// Used is the bytes that its files take, as du shows them. Quota limits those,
	// unless it is zero.
	Quota, Used int64
}

func describeVolume(v index.Volume) Volume {
	used := v.Used()
	if v.Stage.ID != 0 && !v.IsHidden() {
		used = v.Stage.Used
	}
	return Volume{ID: v.ID, Name: v.Name, Policy: v.Policy, Quota: v.Quota, Used: used.Bytes()}
}

// CheckName returns why a volume or a snapshot cannot have a name, if it cannot.
func CheckName(name string) error { return snapshot.CheckName(name) }

// Volumes returns the volumes, the oldest first.
func (p *Pool) Volumes() (volumes []Volume) {
	all := p.txn.Index.Catalog().Volumes
	for _, id := range slices.Sorted(maps.Keys(all)) {
		if !all[id].Destroyed && !all[id].IsHidden() {
			volumes = append(volumes, describeVolume(all[id]))
		}
	}
	return volumes
}

// CreateVolume makes an empty volume. A policy without a RAID level takes that of
// the main volume. Names that differ only in case count as the same.
func (p *Pool) CreateVolume(name string, policy file.Policy, quota int64) (Volume, error) {
	v, err := p.volumes.Create(name, policy, quota)
	if err != nil {
		return Volume{}, err
	}
	return describeVolume(v), nil
}

// SetVolume changes a volume's default policy and its quota. The files that follow
// the default are laid out anew in the background. A policy without a RAID level
// keeps the one that the volume has.
func (p *Pool) SetVolume(id file.VolumeID, policy file.Policy, quota int64) error {
	if err := p.volumes.Set(id, policy, quota); err != nil {
		return err
	}
	return p.scheduler.ListFollowers()
}

// DestroyVolume deletes a volume with its snapshots. Their space returns in the
// background.
func (p *Pool) DestroyVolume(id file.VolumeID) error { return p.volumes.Destroy(id) }

// Snapshots implements [file.Stack].
func (p *Pool) Snapshots(volume file.VolumeID) []file.Snapshot {
	return p.txn.Index.Catalog().Shown(volume)
}

// CreateSnapshot takes a snapshot of a volume, with every operation so far, and
// makes it durable. Names that differ only in case count as the same.
func (p *Pool) CreateSnapshot(volume file.VolumeID, name string) (file.Snapshot, error) {
	return p.volumes.Take(volume, name)
}

// DestroySnapshot deletes a snapshot, however full the pool is. Its space returns
// in the background.
func (p *Pool) DestroySnapshot(id file.VolumeID) error { return p.volumes.DestroySnapshots(id) }

// Exclusive returns how many bytes of the devices destroying a snapshot would free.
func (p *Pool) Exclusive(ctx context.Context, snapshot file.VolumeID) (int64, error) {
	blocks, err := p.volumes.Frees(ctx, snapshot)
	return blocks.Bytes(), err
}

// Rollback makes a volume what it was at a snapshot, and destroys the later ones.
// Nothing may use the volume meanwhile, and a cache must forget it afterwards.
// After a power cut, opening the pool finishes the work.
func (p *Pool) Rollback(snapshot file.VolumeID) error { return p.volumes.Rollback(snapshot) }

// History returns the part of the pool on which Loris's own commands schedule, compare,
// clone and replicate snapshots. Its type is internal, and may change in any release.
func (p *Pool) History() *snapshot.Volumes { return p.volumes }
