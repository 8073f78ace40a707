package logical

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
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
	return Volume{ID: v.ID, Name: v.Name, Policy: v.Policy, Quota: v.Quota, Used: v.Used().Bytes()}
}

// CheckName returns why a volume or a snapshot cannot have a name, if it cannot.
func CheckName(name string) error {
	if ok, _ := regexp.MatchString(`^[A-Za-z0-9_][A-Za-z0-9_.:+-]{0,127}$`, name); !ok {
		return fmt.Errorf("%w %q for a name: use up to 128 letters, digits and _ . : + -, and begin with a letter, a digit or _", file.ErrInvalid, name)
	}
	return nil
}

// Volumes returns the volumes, the oldest first.
func (p *Pool) Volumes() (volumes []Volume) {
	all := p.index.Catalog().Volumes
	for _, id := range slices.Sorted(maps.Keys(all)) {
		if !all[id].Dying {
			volumes = append(volumes, describeVolume(all[id]))
		}
	}
	return volumes
}

// takesChanges returns why the files of a volume cannot be changed, if they cannot.
func takesChanges(c *index.Catalog, id file.VolumeID) error {
	v, ok := c.Volumes[id]
	if v.Writable() {
		return nil
	}
	if s, is := c.Snapshots[id]; is && !s.Dying {
		return fmt.Errorf("snapshot %s is %w", s.Name, file.ErrReadOnly)
	}
	if ok && !v.Dying {
		return fmt.Errorf("volume %s is being rolled back, and is %w", v.Name, file.ErrReadOnly)
	}
	return fmt.Errorf("there is no volume %d: %w", id, file.ErrNotFound)
}

// accepts returns why some file of an operation cannot be changed, if one cannot.
func (p *Pool) accepts(op []file.Change) error {
	for i := range op {
		if volume := op[i].File.Volume; i == 0 || volume != op[i-1].File.Volume {
			if err := takesChanges(p.index.Catalog(), volume); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkSettings returns why a volume cannot have a default policy and a quota, if it cannot.
func (p *Pool) checkSettings(policy file.Policy, quota int64) error {
	if _, err := file.DecodePolicy(policy.Encode()); err != nil || quota < 0 || quota > file.MaxSize {
		return fmt.Errorf("%w for a volume's policy or quota", file.ErrInvalid)
	}
	_, err := p.Resolve(0, policy)
	return err
}

// nextVolume returns the ID for a new volume or snapshot, if the pool has room for one.
func (p *Pool) nextVolume() (file.VolumeID, error) {
	var demand space.Demand
	if demand[p.state.Copies] = 1; !p.ledger.Admit(&demand, 4*pageBlocks, space.Neutral) {
		return 0, fmt.Errorf("pool %s: %w", p.label.PoolName, file.ErrNoSpace)
	}
	return p.index.NextVolume()
}

// CreateVolume makes an empty volume. A policy without a RAID level takes that of
// the main volume. Names that differ only in case count as the same.
func (p *Pool) CreateVolume(name string, policy file.Policy, quota int64) (Volume, error) {
	v := index.Volume{Name: name, Policy: policy, Quota: quota, Epoch: 1}
	err := p.decide(func() (err error) {
		v.Policy.RAID = cmp.Or(policy.RAID, p.index.Catalog().Policy(MainVolume).RAID)
		if err := cmp.Or(CheckName(name), p.checkSettings(v.Policy, quota)); err != nil {
			return err
		}
		if slices.ContainsFunc(p.Volumes(), func(other Volume) bool { return strings.EqualFold(other.Name, name) }) {
			return fmt.Errorf("volume %s: %w", name, file.ErrExists)
		}
		v.ID, err = p.nextVolume()
		return err
	}, func() error {
		p.journal.Bar() // the log must not name a volume that no record has
		p.protect(v.Policy)
		return errors.Join(p.index.PutVolume(v), p.index.TakeVolume(v.ID))
	})
	if err != nil {
		return Volume{}, err
	}
	return describeVolume(p.index.Catalog().Volumes[v.ID]), nil
}

// SetVolume changes a volume's default policy and its quota. The files that follow
// the default are laid out anew in the background. A policy without a RAID level
// keeps the one that the volume has.
func (p *Pool) SetVolume(id file.VolumeID, policy file.Policy, quota int64) error {
	var v index.Volume
	var relay bool
	err := p.decide(func() error {
		view := p.view.Load()
		v = view.catalog.Volumes[id]
		policy.RAID = cmp.Or(policy.RAID, v.Policy.RAID)
		if err := takesChanges(view.catalog, id); err != nil {
			return err
		}
		if policy == v.Policy { // which may ask for more devices than are left
			return p.checkSettings(file.Policy{}, quota)
		}
		old, next := view.withDefaults(id, file.Policy{}), view.withDefaults(0, policy)
		if err := p.checkSettings(policy, quota); err != nil {
			return err
		}
		// Even a stripe size that its own level ignores may matter to a file.
		if relay = !layAlike(old, next) || old.Stripe != next.Stripe; !relay {
			return nil
		}
		return p.admitRelaying(view, "volume "+v.Name, file.Info{Blocks: v.Used()}, old, next)
	}, func() error {
		v.Policy, v.Quota, v.Unsettled = policy, quota, v.Unsettled || relay
		p.protect(policy)
		return p.index.PutVolume(v)
	})
	if err != nil {
		return err
	}
	defer p.chores.call()
	return p.spreadDefaults()
}

// DestroyVolume deletes a volume with its snapshots. Their space returns in the
// background.
func (p *Pool) DestroyVolume(id file.VolumeID) error {
	return p.decide(func() error {
		if v, ok := p.index.Catalog().Volumes[id]; !ok || v.Dying {
			return fmt.Errorf("there is no volume %d: %w", id, file.ErrNotFound)
		}
		if id == MainVolume {
			return fmt.Errorf("%w: a pool keeps its main volume; delete its files, or destroy the pool", file.ErrInvalid)
		}
		return nil
	}, func() error {
		v := p.index.Catalog().Volumes[id]
		v.Dying, v.Target = true, 0
		return errors.Join(p.index.PutVolume(v), p.condemn(p.Snapshots(id)))
	})
}
