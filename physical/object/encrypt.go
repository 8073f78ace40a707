package object

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/feature"
	"loris/physical"
	"loris/physical/object/internal/format"
)

// ciphers are those of an unlocked member.
type ciphers struct{ device, log *crypt.Cipher }

// cipher returns nil for a plain member.
func (m *member) cipher() (*crypt.Cipher, error) {
	if c := m.ciphers.Load(); c != nil {
		return c.device, nil
	}
	if m.slots.Load() != nil {
		return nil, physical.ErrLocked
	}
	return nil, nil
}

// publish shows a head to those who must not wait for the store.
func (m *member) publish(head format.Head) {
	m.version.Store(uint64(head.Version))
	if head.Encrypted() {
		slots, _ := head.Slots() // Open has refused a bad table
		m.slots.Store(&slots)
	}
}

func (m *member) Encrypt(key *crypt.Key, slots crypt.Slots) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.head.Encrypted() || m.head.Record != nil || m.id.Run != m.run || key.Pool() != uuid.UUID(m.head.Pool) {
		return fmt.Errorf("%w: only a newly formatted bucket of the key's pool can be encrypted", file.ErrInvalid)
	}
	if err := m.storeSlots(slots); err != nil {
		return err
	}
	return m.Unlock(key)
}

func (m *member) Unlock(key *crypt.Key) error {
	if m.slots.Load() == nil || key.Pool() != uuid.UUID(m.label.Pool) {
		return fmt.Errorf("%w: the bucket is not encrypted with this key", file.ErrInvalid)
	}
	m.ciphers.Store(&ciphers{key.Cipher(uuid.UUID(m.label.Device)), key.Cipher(uuid.Nil)})
	return nil
}

func (m *member) Slots() crypt.Slots {
	if slots := m.slots.Load(); slots != nil {
		return *slots
	}
	return crypt.Slots{}
}

func (m *member) LogCipher() *crypt.Cipher {
	if c := m.ciphers.Load(); c != nil {
		return c.log
	}
	return nil
}

func (m *member) SetSlots(slots crypt.Slots) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.head.Encrypted() {
		return fmt.Errorf("%w: the bucket is not encrypted", file.ErrInvalid)
	}
	if !m.Slots().Equal(slots) {
		return m.storeSlots(slots)
	}
	// An earlier change may have been interrupted.
	stale, err := m.hasOtherSlots()
	if !stale || err != nil {
		return err
	}
	return m.storeSlots(slots)
}

// storeSlots writes new heads, and then deletes all earlier ones. The caller holds m.mu.
func (m *member) storeSlots(slots crypt.Slots) error {
	head := m.head
	head.Version = max(head.Version, physical.Format2)
	head.Features = head.Features.With(crypt.Feature, feature.Incompatible, slots.Encode())
	if _, err := head.Slots(); err != nil {
		return err
	}
	for range keptHeads {
		if err := m.advance(head); err != nil {
			return err
		}
	}
	ids, err := listHeads(m.store)
	if err != nil {
		return err
	}
	old, err := m.oldHeads(ids, m.id)
	if err != nil {
		m.failure = err
		return err
	}
	return deleteAll(m.store, old)
}

// hasOtherSlots reports whether the oldest head differs from the newest in its slots. Heads
// are written in order, so those between them need no look.
func (m *member) hasOtherSlots() (bool, error) {
	ids, err := listHeads(m.store)
	if err != nil || len(ids) == 0 {
		return false, err
	}
	head, _, err := readHead(m.store, ids[0])
	if errors.Is(err, file.ErrIO) {
		return false, err
	}
	slots, _ := head.Slots() // a damaged head has none, and goes too
	return !slots.Equal(m.Slots()), nil
}

// sealRecord returns a record as a head holds it.
func (m *member) sealRecord(r physical.Record) (*physical.Record, error) {
	cipher, err := m.cipher()
	if err != nil {
		return nil, err
	}
	if cipher == nil {
		return &physical.Record{Sequence: r.Sequence, Body: bytes.Clone(r.Body)}, nil
	}
	return &physical.Record{Sequence: r.Sequence, Body: cipher.Seal(nil, crypt.Record, recordContext(r), r.Body)}, nil
}

// openRecord returns the record that a head holds, if it has one.
func (m *member) openRecord(stored *physical.Record) ([]physical.Record, error) {
	cipher, err := m.cipher()
	if err != nil || stored == nil {
		return nil, err
	}
	if cipher == nil {
		return []physical.Record{{Sequence: stored.Sequence, Body: bytes.Clone(stored.Body)}}, nil
	}
	body, ok := cipher.Open(nil, crypt.Record, recordContext(*stored), stored.Body)
	if !ok {
		return nil, fmt.Errorf("the bucket's record is %w: it is not authentic", file.ErrCorrupt)
	}
	return []physical.Record{{Sequence: stored.Sequence, Body: body}}, nil
}

func recordContext(r physical.Record) []byte {
	return binary.LittleEndian.AppendUint64(nil, r.Sequence)
}
