package txn

import (
	"context"
	"fmt"
	"maps"

	"loris/file"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/record"
	"loris/physical"
)

// upgrade gives a member's labels at least a format. One that cannot be upgraded, such
// as a wrapper around another member, is left as it is: an older release that takes it
// for format 1 finds no record that it can read.
func upgrade(m physical.Member, to physical.FormatVersion) error {
	if u, ok := m.(physical.Upgrader); ok {
		return u.Upgrade(to)
	}
	return nil
}

// newestFormat returns the newest format that all of some candidates can have.
func newestFormat(candidates []devset.Candidate) physical.FormatVersion {
	for _, c := range candidates {
		if _, ok := c.Member.(physical.Upgrader); !ok {
			return physical.Format1
		}
	}
	return physical.NewestFormat
}

// adopt has the next record bear a format, with all its features.
func (s *state) adopt(format physical.FormatVersion) {
	s.Format = format
	if format > physical.Format1 {
		features := record.Features()
		maps.Copy(features, s.Features)
		s.Features = features
		s.Metadata.AllowTwins()
	}
}

// Upgrade gives the pool the newest format. All labels are durable before the record
// is written, so an older release never meets anything that it would misread.
func (m *Manager) Upgrade() error {
	if err := m.adoptNewest(); err != nil {
		return err
	}
	// A tally that cannot be finished now is begun again whenever the pool is opened.
	if err := m.Count(context.Background()); err != nil && !index.IsDamage(err) {
		return err
	}
	return m.Checkpoint()
}

func (m *Manager) adoptNewest() error {
	return m.Update(Command(), func(tx *Tx) error { return tx.upgrade() })
}

func (tx *Tx) upgrade() error {
	v := tx.Devices.View()
	if !v.Complete() {
		return fmt.Errorf("%w: every device must be online, and %s is not", file.ErrInvalid, v.Names(v.All&^v.Online))
	}
	fixed := v.Where(func(d *devset.DeviceView) bool {
		_, ok := d.Member.(physical.Upgrader)
		return !ok
	})
	if fixed != 0 {
		return fmt.Errorf("%w: %s can only have format 1", file.ErrInvalid, v.Names(fixed))
	}
	for n := range v.Online.All() {
		d := v.Device(n)
		if err := upgrade(d.Member, physical.NewestFormat); err != nil {
			d.Fail(err)
			return fmt.Errorf("device %s: %w", d.Name, err)
		}
	}
	if !tx.Features.Has(record.SplitList) { // any file may be split
		if err := tx.SetSplit(index.Window{}, true); err != nil {
			return err
		}
		tx.m.Notifier.Mergeable.Send()
	}
	tx.adopt(physical.NewestFormat)
	tx.announce = true
	tx.edits++
	tx.Metadata.DevicesChanged()
	tx.m.Notifier.Work.Send()
	return nil
}

// resumeUpgrade finishes an upgrade that got as far as one label, if all devices are
// there. Until they are, the pool goes on in its old format.
func (m *Manager) resumeUpgrade() {
	v := m.Devices.View()
	ahead := v.Where(func(d *devset.DeviceView) bool {
		u, ok := d.Member.(physical.Upgrader)
		return ok && u.FormatVersion() > m.Format()
	})
	if ahead == 0 || !v.Complete() {
		return
	}
	if err := m.adoptNewest(); err != nil {
		m.Log.Error("an upgrade could not be finished", "cause", err)
	}
}
