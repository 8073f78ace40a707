package physical

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	ondisk "loris/physical/internal/label"
)

// storedLabel is a label and its block, which may hold more than this code decodes.
type storedLabel struct {
	ondisk.Label
	block []byte
}

func encodeLabel(l ondisk.Label) (*storedLabel, error) {
	block, err := l.Encode()
	return &storedLabel{l, block}, err
}

// labelCopy is what one of the places for a label holds.
type labelCopy struct {
	storedLabel
	at  file.Block
	err error // why there is no label that this code can use
}

// whole reports whether the copy is a label of any version.
func (c labelCopy) whole() bool { return c.err == nil || errors.Is(c.err, ErrNewer) }

func readLabel(dev Device, at file.Block) labelCopy {
	if at < 0 || at >= dev.Size() {
		return labelCopy{at: at, err: ondisk.ErrAbsent}
	}
	block, err := readBlocks(dev, at, 1)
	if err != nil {
		return labelCopy{at: at, err: fmt.Errorf("reading a label: %w", err)}
	}
	l, err := ondisk.Decode(block)
	if newer, ok := errors.AsType[*ondisk.NewerError](err); ok {
		err = fmt.Errorf("%w: %w", ErrNewer, newer)
	}
	return labelCopy{storedLabel{l, block}, at, err}
}

// findLabel returns the newest label of the member that a device is.
func findLabel(dev Device) (*storedLabel, error) {
	first, err := identify(dev)
	if err != nil {
		return nil, err
	}
	newest := first.storedLabel
	for _, at := range first.Labels() {
		if at == first.at {
			continue
		}
		switch c := readLabel(dev, at); {
		case errors.Is(c.err, ErrNewer) && (c.Owner == first.Owner || !first.IsBackup(at)):
			return nil, c.err
		case c.err == nil && c.Supersedes(newest.Label):
			newest = c.storedLabel
		}
	}
	return &newest, nil
}

// identify returns the first copy of a label that says whose a device is. It prefers the
// front, which alone can be found on a device that has changed its size.
func identify(dev Device) (labelCopy, error) {
	var unreadable, damaged error
	here := ondisk.Geometry{Size: dev.Size()}
	for _, at := range here.Labels() {
		c, backup := readLabel(dev, at), here.IsBackup(at)
		switch {
		case errors.Is(c.err, file.ErrIO) && unreadable == nil:
			unreadable = c.err
		case errors.Is(c.err, file.ErrCorrupt) && !backup:
			damaged = fmt.Errorf("%w, or its labels are %w", ErrNoLabel, file.ErrCorrupt)
		case !c.whole():
		case !slices.Contains(c.Labels(), at):
			// It is the label of a partition at this disk's end.
		case backup && !hasRecord(dev, c.Label):
			// Release 1 leaves the backups behind when it erases a device.
		default:
			return c, c.err
		}
	}
	return labelCopy{}, cmp.Or(unreadable, damaged, ErrNoLabel)
}

// outdatedLabels returns the copies that differ from a label, and the places of the rest.
func outdatedLabels(dev Device, l *storedLabel) (outdated []labelCopy, current []file.Block) {
	for _, at := range within(dev, l.Labels(), 1) {
		if c := readLabel(dev, at); bytes.Equal(c.block, l.block) {
			current = append(current, at)
		} else {
			outdated = append(outdated, c)
		}
	}
	return outdated, current
}

// harmless reports whether a copy differs from a label for a reason other than damage:
// a rewrite has not reached it yet, or it is a backup, which release 1 does not write.
func (c labelCopy) harmless(l *storedLabel) bool {
	if c.err == nil {
		return l.Supersedes(c.Label)
	}
	return l.Version == ondisk.Version1 && l.IsBackup(c.at) && bytes.Equal(c.block, make([]byte, file.BlockSize))
}

// repairLabels counts the damaged copies of a label. With repair, it brings all copies up to date.
func repairLabels(dev *guarded, l *storedLabel, repair bool) (bad int, err error) {
	outdated, _ := outdatedLabels(dev, l)
	var places []file.Block
	for _, c := range outdated {
		places = append(places, c.at)
		if !c.harmless(l) {
			bad++
		}
	}
	if !repair {
		return bad, nil
	}
	return bad, writeInTurn(dev, l, places)
}

// replaceLabels writes the next label over all copies of the old one. Good copies of the
// old one go last, so that a power cut always leaves one of the two.
func replaceLabels(dev *guarded, old, next *storedLabel) error {
	_, good := outdatedLabels(dev, old)
	var first, last []file.Block
	for _, at := range within(dev, next.Labels(), 1) {
		if slices.Contains(good, at) {
			last = append(last, at)
		} else {
			first = append(first, at)
		}
	}
	return writeInTurn(dev, next, append(first, last...))
}

// writeInTurn makes each copy durable before it touches the next, so that a power cut
// tears at most one.
func writeInTurn(dev *guarded, l *storedLabel, places []file.Block) error {
	for _, at := range places {
		if err := dev.flushInherited(); err != nil {
			return err
		}
		if err := store(dev, l.block, at); err != nil {
			return fmt.Errorf("writing a label: %w", err)
		}
	}
	return nil
}
