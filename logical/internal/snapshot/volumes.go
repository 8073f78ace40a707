package snapshot

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"sync"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// MainVolume is the volume that every pool has.
const MainVolume file.VolumeID = 1

// Volumes changes a pool's volumes and their snapshots. It is safe for concurrent use.
type Volumes struct {
	m         *txn.Manager
	rollbacks sync.Mutex // held during one
}

// New returns the volumes of a pool.
func New(m *txn.Manager) *Volumes { return &Volumes{m: m} }

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.:+-]{0,127}$`)

// CheckName returns why a volume or a snapshot cannot have a name, if it cannot.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%w %q for a name: use up to 128 letters, digits and _ . : + -, and begin with a letter, a digit or _", file.ErrInvalid, name)
	}
	return nil
}

// CreateMain makes the first volume of a new pool.
func CreateMain(tx *txn.Tx, raid file.RAID) error {
	return insert(tx, index.Volume{ID: MainVolume, Name: "main", Policy: file.Policy{RAID: raid}, Epoch: 1})
}

func insert(tx *txn.Tx, v index.Volume) error {
	if err := tx.PutVolume(v); err != nil {
		return err
	}
	return tx.TakeVolume(v.ID)
}

// checkSettings returns why a volume cannot have a default policy and a quota, if it cannot.
func checkSettings(tx *txn.Tx, policy file.Policy, quota int64) error {
	if _, err := file.DecodePolicy(policy.Encode()); err != nil || quota < 0 || quota > file.MaxSize {
		return fmt.Errorf("%w for a volume's policy or quota", file.ErrInvalid)
	}
	if _, err := placer.Resolve(tx.Devices.View(), tx.Catalog().WithDefaults(0, policy)); err != nil {
		return err
	}
	return tx.Manager().Space.Protection(policy)
}

// nextID returns the ID for a new volume or snapshot, if the pool has room for one.
func nextID(tx *txn.Tx) (file.VolumeID, error) {
	if err := tx.Manager().Space.CatalogEntry(); err != nil {
		return 0, err
	}
	return tx.NextVolume()
}

// Create makes an empty volume. A policy without a RAID level takes the main volume's.
func (vs *Volumes) Create(name string, policy file.Policy, quota int64) (v index.Volume, err error) {
	err = vs.m.Update(txn.Command(), func(tx *txn.Tx) (err error) {
		v, err = vs.create(tx, name, policy, quota)
		return err
	})
	return v, err
}

func (vs *Volumes) create(tx *txn.Tx, name string, policy file.Policy, quota int64) (index.Volume, error) {
	policy.RAID = cmp.Or(policy.RAID, tx.Catalog().Policy(MainVolume).RAID)
	if err := cmp.Or(CheckName(name), checkSettings(tx, policy, quota), checkUnused(tx.Catalog(), name, 0)); err != nil {
		return index.Volume{}, err
	}
	id, err := nextID(tx)
	if err != nil {
		return index.Volume{}, err
	}
	tx.BarLog() // the log must not name a volume that no record has
	vs.m.Metadata.Protect(policy)
	err = insert(tx, index.Volume{ID: id, Name: name, Policy: policy, Quota: quota, Epoch: 1})
	return tx.Catalog().Volumes[id], err
}

// checkUnused refuses a name that a volume other than its owner has, in any case.
func checkUnused(c *index.Catalog, name string, owner file.VolumeID) error {
	for _, other := range c.Volumes {
		if !other.Destroyed && other.ID != owner && strings.EqualFold(other.Name, name) {
			return fmt.Errorf("volume %s: %w", name, file.ErrExists)
		}
	}
	return nil
}

// Rename gives a volume another name.
func (vs *Volumes) Rename(id file.VolumeID, name string) error {
	return vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if err := cmp.Or(CheckName(name), tx.Catalog().Writable(id), checkUnused(tx.Catalog(), name, id)); err != nil {
			return err
		}
		if id == MainVolume {
			return fmt.Errorf("%w: a pool keeps its main volume; clone a snapshot of it instead", file.ErrInvalid)
		}
		v := tx.Catalog().Volumes[id]
		v.Name = name
		return tx.PutVolume(v)
	})
}

// Set changes a volume's default policy and its quota. If its files must be laid out
// anew, the volume is marked as having a new default.
func (vs *Volumes) Set(id file.VolumeID, policy file.Policy, quota int64) error {
	return vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if err := tx.Catalog().Writable(id); err != nil {
			return err
		}
		v := tx.Catalog().Volumes[id]
		policy.RAID = cmp.Or(policy.RAID, v.Policy.RAID)
		converts, err := vs.admitPolicy(tx, v, policy, quota)
		if err != nil {
			return err
		}
		v.Policy, v.Quota, v.NewDefault = policy, quota, v.NewDefault || converts
		vs.m.Metadata.Protect(policy)
		return tx.PutVolume(v)
	})
}

// admitPolicy checks a volume's new settings, and reports whether its files are affected.
func (vs *Volumes) admitPolicy(tx *txn.Tx, v index.Volume, policy file.Policy, quota int64) (converts bool, err error) {
	if policy == v.Policy { // which may ask for more devices than are left
		return false, checkSettings(tx, file.Policy{}, quota)
	}
	if err := checkSettings(tx, policy, quota); err != nil {
		return false, err
	}
	old, next := tx.Catalog().WithDefaults(v.ID, file.Policy{}), tx.Catalog().WithDefaults(0, policy)
	// Even a stripe size that its own level ignores may matter to a file.
	if placer.SameLayout(old, next) && old.Stripe == next.Stripe {
		return false, nil
	}
	return true, vs.m.Space.Conversion("volume "+v.Name, file.Info{Blocks: v.Used()}, old, next)
}

// Destroy deletes a volume with its snapshots. Their space returns in the background.
func (vs *Volumes) Destroy(id file.VolumeID) error { return vs.destroy(txn.Command(), id) }

// ownAccord returns the options for a change that no user has asked for, and which
// therefore leaves the split-brain guard as it is.
func ownAccord() txn.Options {
	o := txn.Command()
	o.User = false
	return o
}

func (vs *Volumes) destroy(o txn.Options, id file.VolumeID) error {
	return vs.m.Update(o, func(tx *txn.Tx) error {
		v, ok := tx.Catalog().Volumes[id]
		if !ok || v.Destroyed {
			return fmt.Errorf("there is no volume %d: %w", id, file.ErrNotFound)
		}
		if id == MainVolume {
			return fmt.Errorf("%w: a pool keeps its main volume; delete its files, or destroy the pool", file.ErrInvalid)
		}
		v.Destroyed, v.Target, v.Stage = true, 0, index.Stage{}
		if err := tx.PutVolume(v); err != nil {
			return err
		}
		return destroyInBackground(tx, tx.Catalog().Living[id])
	})
}
