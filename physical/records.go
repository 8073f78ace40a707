package physical

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	ondisk "loris/physical/internal/label"
)

// record is a whole record, and the blocks that hold it.
type record struct {
	ondisk.Frame
	blocks []byte
}

// Records fails if a slot cannot be read at either end, since the newest record
// may be in it. Even then it returns the records that it did read.
func (m *member) Records() ([]Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	found, err := m.scan()
	records := make([]Record, len(found))
	for i, r := range found {
		records[i] = Record{Sequence: r.Sequence, Body: bytes.Clone(r.Body)}
	}
	return records, err
}

// scan returns the whole records, newest first. The first scan that succeeds
// settles which is the newest. Later ones might see what a failed WriteRecord
// left behind, which is not durable.
func (m *member) scan() (found []*record, err error) {
	for slot := range ondisk.Slots {
		places := m.label.Slot(slot)
		front, frontErr := m.readSlot(slot, places[0])
		back, backErr := m.readSlot(slot, places[1])
		if frontErr != nil && backErr != nil {
			err = fmt.Errorf("reading the records: %w", frontErr)
		}
		if front != nil {
			found = append(found, front)
		}
		if back != nil && (front == nil || !bytes.Equal(front.blocks, back.blocks)) {
			found = append(found, back)
		}
	}
	slices.SortStableFunc(found, func(a, b *record) int { return cmp.Compare(b.Serial.Since(a.Serial), 0) })
	if !m.scanned && err == nil {
		if m.scanned = true; len(found) > 0 {
			m.newest = found[0]
		}
	}
	return found, err
}

// readSlot returns nil if a copy of a slot holds no whole record of this
// member. It reads no more than the record, so a bad sector beyond does no harm.
func (m *member) readSlot(slot int, at file.Block) (*record, error) {
	blocks, err := readBlocks(m.dev, at, 1)
	if n := ondisk.FrameLen(blocks); err == nil && n > 1 {
		blocks, err = readBlocks(m.dev, at, n)
	}
	if err != nil {
		return nil, err
	}
	if f, err := ondisk.DecodeFrame(blocks); err == nil && f.Owner == m.label.Owner && f.Serial.Slot() == slot {
		return &record{f, blocks}, nil
	}
	return nil, nil
}

// findNewest makes sure that m.newest is known.
func (m *member) findNewest() (err error) {
	if m.erased {
		return fmt.Errorf("%w: it has been erased", ErrNoLabel)
	}
	if !m.scanned {
		_, err = m.scan()
	}
	return err
}

func (m *member) WriteRecord(r Record) error {
	if len(r.Body) > MaxRecordLen {
		return fmt.Errorf("a record of %d bytes is %w: the most is %d", len(r.Body), file.ErrTooLarge, MaxRecordLen)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.findNewest(); err != nil {
		return err
	}
	next := &record{Frame: ondisk.Frame{Owner: m.label.Owner, Sequence: r.Sequence, Body: r.Body}}
	if m.newest != nil {
		next.Serial = m.newest.Serial + 1
	}
	next.blocks, next.Body = next.Encode(), nil
	if err := m.dev.settle(); err != nil {
		return err
	}
	places := m.label.Slot(next.Serial.Slot())
	if err := store(m.dev, next.blocks, places[:]...); err != nil {
		return fmt.Errorf("writing a record: %w", err)
	}
	m.newest = next
	return nil
}

// Mend also counts the copy that is missing when a power cut let a record reach
// one end alone: nothing tells that from damage.
func (m *member) Mend(repair bool) (bad int, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.findNewest(); err != nil {
		return 0, err
	}
	bad, err = m.mend(m.labelBlock, m.label.Labels(), repair)
	if m.newest == nil {
		return bad, err
	}
	more, recordErr := m.mend(m.newest.blocks, m.label.Slot(m.newest.Serial.Slot()), repair)
	return bad + more, cmp.Or(err, recordErr)
}

// mend counts the places that do not read as want, and may rewrite them.
func (m *member) mend(want []byte, places [2]file.Block, repair bool) (int, error) {
	bad := slices.DeleteFunc(places[:], func(at file.Block) bool {
		got, err := readBlocks(m.dev, at, file.BlocksFor(int64(len(want))))
		return err == nil && bytes.Equal(got, want)
	})
	if len(bad) == 0 || !repair {
		return len(bad), nil
	}
	return len(bad), store(m.dev, want, bad...)
}
