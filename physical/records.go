package physical

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/crypt"
	ondisk "loris/physical/internal/label"
)

// record is a whole record, and the blocks that hold it. Those of an encrypted member
// hold the body sealed.
type record struct {
	ondisk.Frame
	blocks []byte
}

func (r *record) equal(other *record) bool { return bytes.Equal(r.blocks, other.blocks) }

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
// decides which is the newest. Later ones might see what a failed WriteRecord
// left behind, which is not durable.
func (m *member) scan() ([]*record, error) {
	cipher, err := m.cipher()
	if err != nil {
		return nil, err
	}
	found, err := readRecords(m.dev, m.label.Load().Label)
	if cipher != nil {
		found = openRecords(cipher, found)
	}
	if !m.scanned && err == nil {
		m.scanned = true
		if len(found) > 0 {
			m.newest = found[0]
		}
	}
	return found, err
}

// openRecords decrypts the bodies of records. One that is not authentic counts as a torn one does.
func openRecords(cipher *crypt.Cipher, stored []*record) (authentic []*record) {
	for _, r := range stored {
		body, ok := cipher.Open(nil, crypt.Record, r.Context(), r.Body)
		if ok {
			r.Body = body
			authentic = append(authentic, r)
		}
	}
	// The serial of a forged record may have upset the order.
	slices.SortStableFunc(authentic, newestFirst)
	return authentic
}

func newestFirst(a, b *record) int { return cmp.Compare(b.Serial.Since(a.Serial), 0) }

// slotPlaces returns where a device has the copies of a slot.
func slotPlaces(dev Device, g ondisk.Geometry, slot int) []file.Block {
	return within(dev, g.Slot(slot), ondisk.SlotLen)
}

// readRecords returns the whole records of a label's owner, newest first.
func readRecords(dev Device, l ondisk.Label) (found []*record, err error) {
	for slot := range ondisk.Slots {
		places, unread := slotPlaces(dev, l.Geometry, slot), 0
		for _, at := range places {
			r, readErr := readSlot(dev, l.Owner, slot, at)
			if readErr != nil {
				unread++
			}
			if unread == len(places) {
				err = fmt.Errorf("reading the records: %w", readErr)
			}
			if r != nil && !slices.ContainsFunc(found, r.equal) {
				found = append(found, r)
			}
		}
	}
	slices.SortStableFunc(found, newestFirst)
	return found, err
}

func hasRecord(dev Device, l ondisk.Label) bool {
	found, _ := readRecords(dev, l) // any record will do, even if the newest is unreadable
	return len(found) > 0
}

// readSlot returns nil if a copy of a slot holds no whole record of an owner.
// It reads no more than the record, so a bad sector beyond does no harm.
func readSlot(dev Device, owner ondisk.Owner, slot int, at file.Block) (*record, error) {
	blocks, err := readBlocks(dev, at, 1)
	if n := ondisk.FrameLen(blocks); err == nil && n > 1 {
		blocks, err = readBlocks(dev, at, n)
	}
	if err != nil {
		return nil, err
	}
	if f, err := ondisk.DecodeFrame(blocks); err == nil && f.Owner == owner && f.Serial.Slot() == slot {
		return &record{f, blocks}, nil
	}
	return nil, nil
}

// findNewest makes sure that m.newest is known.
func (m *member) findNewest() (err error) {
	if m.erased {
		return errErased
	}
	if !m.scanned {
		_, err = m.scan()
	}
	return err
}

func (m *member) WriteRecord(r Record) error {
	if most := m.FormatVersion().MaxRecordLen(); len(r.Body) > most {
		return fmt.Errorf("a record of %d bytes is %w: the most is %d", len(r.Body), file.ErrTooLarge, most)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.findNewest(); err != nil {
		return err
	}
	label := m.label.Load()
	next := &record{Frame: ondisk.Frame{Owner: label.Owner, Sequence: r.Sequence, Body: r.Body}}
	if m.newest != nil {
		next.Serial = m.newest.Serial + 1
	}
	if c := m.ciphers.Load(); c != nil {
		next.Body = c.device.Seal(nil, crypt.Record, next.Context(), r.Body)
	}
	next.blocks, next.Body = next.Encode(), nil
	if err := m.dev.flushInherited(); err != nil {
		return err
	}
	places := slotPlaces(m.dev, label.Geometry, next.Serial.Slot())
	if err := store(m.dev, next.blocks, places...); err != nil {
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
	bad, err = repairLabels(m.dev, m.label.Load(), repair)
	if m.newest == nil {
		return bad, err
	}
	more, recordErr := m.repairRecord(repair)
	return bad + more, cmp.Or(err, recordErr)
}

// repairRecord counts the bad copies of the newest record, and may rewrite them.
func (m *member) repairRecord(repair bool) (int, error) {
	want := m.newest.blocks
	places := slotPlaces(m.dev, m.label.Load().Geometry, m.newest.Serial.Slot())
	bad := slices.DeleteFunc(places, func(at file.Block) bool {
		got, err := readBlocks(m.dev, at, file.BlocksFor(int64(len(want))))
		return err == nil && bytes.Equal(got, want)
	})
	if len(bad) == 0 || !repair {
		return len(bad), nil
	}
	return len(bad), store(m.dev, want, bad...)
}
