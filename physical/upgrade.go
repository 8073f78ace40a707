package physical

import (
	"fmt"

	"loris/file"
	ondisk "loris/physical/internal/label"
)

func (m *member) FormatVersion() FormatVersion { return FormatVersion(m.label.Load().Version) }

func (m *member) Upgrade(to FormatVersion) error {
	if to > NewestFormat {
		return fmt.Errorf("%w: there is no format %d", file.ErrInvalid, to)
	}
	if to <= Format1 {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.erased {
		return errErased
	}
	if m.FormatVersion() < to {
		return m.rewriteLabel(func(l *ondisk.Label) { l.Version = ondisk.Version(to) })
	}
	// An earlier upgrade may have been interrupted, even just before its last flush.
	if _, err := repairLabels(m.dev, m.label.Load(), true); err != nil {
		return err
	}
	return m.dev.flushInherited()
}

// rewriteLabel stores the next generation of the label, which must be of format 2. A power
// cut leaves the old label or the new one. The caller holds m.mu.
func (m *member) rewriteLabel(change func(*ondisk.Label)) error {
	old := m.label.Load()
	changed := old.Label
	change(&changed)
	changed.Generation++
	next, err := encodeLabel(changed)
	if err != nil {
		return err
	}
	if err := replaceLabels(m.dev, old, next); err != nil {
		// Some copies may have the new label. Only a fresh look at the device can tell.
		m.dev.fail(err)
		return err
	}
	m.label.Store(next)
	return nil
}
