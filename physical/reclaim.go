package physical

import (
	"fmt"
	"slices"

	"loris/file"
	ondisk "loris/physical/internal/label"
)

func (m *member) FormattedSize() file.Block { return m.label.Load().Size }

func (m *member) Reclaim() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.erased {
		return errErased
	}
	label := m.label.Load()
	if _, err := repairLabels(m.dev, label, true); err != nil {
		return err
	}
	used := usedInEnds(m.dev, label.Label)
	unused := slices.Concat(
		gaps(file.Span{End: ondisk.EndLen}, used),
		gaps(file.Span{Start: label.Module().End, End: min(label.Size, m.dev.Size())}, used),
	)
	if err := zero(m.dev, unused); err != nil {
		return fmt.Errorf("clearing the ends of the device: %w", err)
	}
	return nil
}

// usedInEnds returns the blocks of the labels and the records. A slot that cannot be
// read counts as full.
func usedInEnds(dev Device, l ondisk.Label) (used []file.Span) {
	for _, at := range l.Labels() {
		used = append(used, file.Span{Start: at, End: at + 1})
	}
	for slot := range ondisk.Slots {
		for _, at := range slotPlaces(dev, l.Geometry, slot) {
			switch r, err := readSlot(dev, l.Owner, slot, at); {
			case err != nil:
				used = append(used, file.Span{Start: at, End: at + ondisk.SlotLen})
			case r != nil:
				used = append(used, file.Span{Start: at, End: at + file.BlocksFor(int64(len(r.blocks)))})
			}
		}
	}
	return used
}

// gaps returns the parts of a short span that none of some others covers.
func gaps(whole file.Span, covered []file.Span) (found []file.Span) {
	for at := whole.Start; at < whole.End; at++ {
		switch last := len(found) - 1; {
		case slices.ContainsFunc(covered, func(s file.Span) bool { return s.Start <= at && at < s.End }):
		case last >= 0 && found[last].End == at:
			found[last].End++
		default:
			found = append(found, file.Span{Start: at, End: at + 1})
		}
	}
	return found
}
