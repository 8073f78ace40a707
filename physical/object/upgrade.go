package object

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/physical"
)

func (m *member) FormatVersion() physical.FormatVersion {
	return physical.FormatVersion(m.version.Load())
}

// Upgrade writes the head twice, because a reader falls back on the head before a damaged one.
func (m *member) Upgrade(to physical.FormatVersion) error {
	if to > physical.NewestFormat {
		return fmt.Errorf("%w: there is no format %d", file.ErrInvalid, to)
	}
	if to <= physical.Format1 {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.failure != nil {
		return m.failure
	}
	done, err := m.keptHeadsHave(to)
	if done || err != nil {
		return err
	}
	head := m.head
	head.Version = to
	for range keptHeads {
		if err := m.advance(head); err != nil {
			return err
		}
	}
	m.collector.discard(nil) // deletes the older heads
	return nil
}

// keptHeadsHave reports whether the newest heads are whole, and have at least a format.
func (m *member) keptHeadsHave(version physical.FormatVersion) (bool, error) {
	if m.head.Version < version {
		return false, nil
	}
	ids, err := listHeads(m.store)
	if err != nil {
		return false, err
	}
	for _, id := range ids[max(0, len(ids)-keptHeads):] {
		head, _, err := readHead(m.store, id)
		if err != nil && !errors.Is(err, file.ErrCorrupt) {
			return false, err
		}
		if head.Version < version {
			return false, nil
		}
	}
	return true, nil
}
