package txn

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/record"
	"loris/physical"
)

var errReplacementFailed = fmt.Errorf("its replacement has failed, so it stays in use with all its data: %w", file.ErrIO)

// DevicesChanged follows a change to which devices are in use.
func (tx *Tx) DevicesChanged() {
	v := tx.Devices.View()
	for n := range v.Replaced.All() {
		if d := v.Device(n); d.Replacements&v.Online == 0 {
			tx.m.Log.Warn("a device stays, as its replacement has failed", "device", d.Name)
			tx.Devices.Keep(n, errReplacementFailed)
		}
	}
	tx.announce = true
	tx.Metadata.DevicesChanged()
	tx.Publish()
	tx.m.Notifier.Work.Send()
}

// Join gives recruits the pool's format, and puts them in use. If one cannot take on
// that format, the pool has not changed.
func (tx *Tx) Join(recruits []devset.Recruit) error {
	for _, r := range recruits {
		if err := tx.m.checkEncryption(r.Member()); err != nil {
			return err
		}
		if err := upgrade(r.Member(), tx.Format); err != nil {
			return fmt.Errorf("%w: the new device cannot take on format %d: %w", file.ErrInvalid, tx.Format, err)
		}
	}
	if err := tx.Devices.Join(recruits); err != nil {
		return err
	}
	for _, r := range recruits {
		tx.Metadata.Committed(r.Number().Set())
	}
	tx.DevicesChanged()
	return tx.storeObservations(recruits)
}

// Rejoin takes back a device that is missing or faulted.
func (tx *Tx) Rejoin(m physical.Member) error {
	ours, v := tx.describe(), tx.Devices.View()
	described := ours.Find(m.Label().Device)
	if described == nil {
		return fmt.Errorf("%w: the device does not belong to pool %s", file.ErrInvalid, tx.m.Pool.PoolName)
	}
	if v.Device(described.Number).Member != nil {
		return fmt.Errorf("%s is in the pool already: %w", described.Name, ErrTwins)
	}
	if err := tx.m.checkEncryption(m); err != nil {
		return err
	}
	if err := v.Device(described.Number).Stuck(); err != nil {
		return err
	}
	found, err := newestRecords([]physical.Member{m})
	if err != nil {
		return err
	}
	for n := range v.Online.All() {
		found = append(found, record.Found{On: v.Device(n).ID, Record: ours})
	}
	if chosen, err := record.Choose(found); err != nil || chosen.Changed > described.Left+1 && chosen != ours {
		return fmt.Errorf("%w: %s was changed while it was away", ErrSplit, described.Name)
	}
	if err := upgrade(m, tx.Format); err != nil {
		return err
	}
	tx.Sequence = max(tx.Sequence, found[0].Sequence)
	if err := tx.Devices.Rejoin(described.Number, m, tx.Sequence); err != nil {
		return err
	}
	tx.Metadata.Committed(described.Number.Set())
	tx.DevicesChanged()
	return nil
}

// Empty gives a broken device, which holds nothing in use, an empty module.
func (tx *Tx) Empty(n chunk.Device) error {
	if err := tx.uncacheDevice(n); err != nil {
		return err
	}
	if err := tx.Devices.Empty(n, tx.Metadata.Describe().IndexEnd); err != nil {
		return err
	}
	tx.Metadata.Committed(n.Set())
	tx.DevicesChanged()
	return tx.dropDirtyRegions(n)
}

// Remove takes a device that holds nothing in use out of the pool, durably. The caller
// must pass it to [Manager.Erase] afterwards.
func (tx *Tx) Remove(n chunk.Device) (*devset.DeviceView, error) {
	d := tx.Devices.View().Device(n)
	if err := tx.uncacheDevice(n); err != nil {
		return nil, err
	}
	if err := tx.dropDirtyRegions(n); err != nil {
		return nil, err
	}
	tx.Devices.Remove(n)
	tx.MarkUserChange()
	tx.DevicesChanged()
	if err := tx.Checkpoint(); err != nil {
		return nil, err
	}
	tx.m.Log.Info("device removed", "device", d.Name)
	return d, nil
}

// Erase erases the labels of a device that has been removed, and releases it. It needs no
// Tx, and should have none, as such a disk is often slow.
func (m *Manager) Erase(d *devset.DeviceView) {
	if d.Member == nil {
		return
	}
	err := d.Member.Erase()
	err = errors.Join(err, d.Member.Close())
	if err != nil {
		m.Log.Warn("cannot erase a removed device's labels", "device", d.Name, "cause", err)
	}
}

func (tx *Tx) dropDirtyRegions(n chunk.Device) error {
	return tx.Lenient().DirtyRegions(n, func(region chunk.Region) error { return tx.SetDirtyRegion(n, region, false) })
}
