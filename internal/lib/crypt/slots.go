package crypt

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/internal/lib/wire"
)

const (
	// Feature is the incompatible feature of a label whose value is its encoded [Slots].
	Feature feature.Name = "encryption"
	// MaxSlots is the most passphrases that a pool can have.
	MaxSlots = 8

	slotSaltLen = 16
	wrappedLen  = keyLen + TagLen
	maxRevision = 1 << 62
)

// The reasons why slots cannot be opened or changed.
var (
	ErrWrongKey = errors.New("the key is wrong")
	ErrEmpty    = errors.New("the passphrase is empty")
	ErrCosts    = errors.New("asks for Argon2 costs that are out of bounds")
	ErrLastSlot = errors.New("it is the last key")
	ErrNoSlot   = errors.New("there is no such key")
	ErrFull     = errors.New("all slots are in use")
)

// Revision orders the versions of a pool's slots.
type Revision uint64

// SlotNumber names a slot, from 1 to [MaxSlots].
type SlotNumber uint8

// Slot holds the pool's key under one passphrase.
type Slot struct {
	Number SlotNumber
	Added  time.Time
	Costs  Costs

	salt, iv, wrapped []byte
}

func (s Slot) equal(other Slot) bool {
	return s.Number == other.Number && s.Costs == other.Costs &&
		bytes.Equal(s.salt, other.salt) && bytes.Equal(s.iv, other.iv) && bytes.Equal(s.wrapped, other.wrapped)
}

// Slots is the table of a pool's slots. Only [Key.Vouches] tells whether it is authentic.
//
//	revision | count | count × slot | HMAC of all before, 32 bytes
//	slot: number u8 | added | passes | memory | lanes | salt, 16 | IV, 12 | key and tag, 48
type Slots struct {
	revision Revision
	slots    []Slot
	mac      []byte
}

// Revision returns the table's revision, which is zero only for the zero Slots.
func (t Slots) Revision() Revision { return t.revision }

// All returns the slots in the order of their numbers.
func (t Slots) All() []Slot { return slices.Clone(t.slots) }

// Equal reports whether two tables are the same.
func (t Slots) Equal(other Slots) bool { return bytes.Equal(t.Encode(), other.Encode()) }

// Encode returns the table as a label holds it.
func (t Slots) Encode() []byte {
	var w wire.Writer
	w.Uint(uint64(t.revision))
	w.Int(int64(len(t.slots)))
	for _, s := range t.slots {
		w.U8(uint8(s.Number))
		w.Int(max(0, s.Added.Unix()))
		w.Uint(uint64(s.Costs.Passes))
		w.Uint(uint64(s.Costs.MemoryKiB))
		w.Uint(uint64(s.Costs.Lanes))
		w.Raw(slices.Concat(s.salt, s.iv, s.wrapped))
	}
	w.Raw(t.mac)
	return w
}

// DecodeSlots reads what [Slots.Encode] returns. It fails with [file.ErrCorrupt], and
// perhaps with [ErrCosts] too.
func DecodeSlots(encoded []byte) (Slots, error) {
	r := wire.Read(bytes.Clone(encoded))
	t := Slots{revision: Revision(r.Uint(maxRevision))}
	var previous SlotNumber
	for range r.Int(MaxSlots) {
		s := Slot{Number: SlotNumber(r.U8()), Added: time.Unix(r.Int(math.MaxUint32<<2), 0)}
		s.Costs = Costs{uint32(r.Uint(math.MaxUint32)), uint32(r.Uint(math.MaxUint32)), uint32(r.Uint(math.MaxUint32))}
		s.salt, s.iv, s.wrapped = r.Raw(slotSaltLen), r.Raw(ivLen), r.Raw(wrappedLen)
		r.Require(s.Number > previous && s.Number <= MaxSlots)
		t.slots, previous = append(t.slots, s), s.Number
	}
	t.mac = r.Raw(sha256.Size)
	r.Require(t.revision > 0 && len(t.slots) > 0)
	if err := r.Done("the table of keys"); err != nil {
		return Slots{}, err
	}
	for _, s := range t.slots {
		if err := s.Costs.check(); err != nil {
			return Slots{}, fmt.Errorf("the table of keys is %w: key %d %w", file.ErrCorrupt, s.Number, err)
		}
	}
	return t, nil
}

func (k *Key) macOf(t Slots) []byte {
	t.mac = nil
	mac := hmac.New(sha256.New, k.derive("loris slots", nil))
	mac.Write(t.Encode())
	return mac.Sum(nil)
}

// Vouches reports whether a table was made with this key.
func (k *Key) Vouches(t Slots) bool { return hmac.Equal(t.mac, k.macOf(t)) }

// Newest returns the authentic table with the highest revision, or the zero Slots.
func (k *Key) Newest(tables ...Slots) (newest Slots) {
	for _, t := range tables {
		if t.revision > newest.revision && k.Vouches(t) {
			newest = t
		}
	}
	return newest
}

// revise returns the table that follows t. Its revision is at least floor.
func (k *Key) revise(t Slots, slots []Slot, floor Revision) Slots {
	slices.SortFunc(slots, func(a, b Slot) int { return cmp.Compare(a.Number, b.Number) })
	next := Slots{revision: max(t.revision+1, floor), slots: slots}
	next.mac = k.macOf(next)
	return next
}

// Add returns the table that follows t, with one more slot, and at least a revision. A new
// pool begins with the zero Slots.
func (k *Key) Add(t Slots, w Wrapper, floor Revision) (Slots, SlotNumber, error) {
	if w.Costs.check() != nil || len(w.Salt) != slotSaltLen || len(w.Key) != keyLen {
		return t, 0, fmt.Errorf("%w: the new key is not well formed", file.ErrInvalid)
	}
	s := Slot{Number: 1, Added: time.Unix(time.Now().Unix(), 0), Costs: w.Costs, salt: w.Salt, iv: random(ivLen)}
	for _, used := range t.slots {
		if used.Number == s.Number {
			s.Number++
		}
	}
	if s.Number > MaxSlots {
		return t, 0, ErrFull
	}
	s.wrapped = newGCM(w.Key).Seal(nil, s.iv, k.secret(), k.pool[:])
	return k.revise(t, append(t.All(), s), floor), s.Number, nil
}

// Remove returns the table that follows t, without a slot, and with at least a revision.
func (k *Key) Remove(t Slots, number SlotNumber, floor Revision) (Slots, error) {
	rest := slices.DeleteFunc(t.All(), func(s Slot) bool { return s.Number == number })
	switch len(rest) {
	case len(t.slots):
		return t, ErrNoSlot
	case 0:
		return t, ErrLastSlot
	}
	return k.revise(t, rest, floor), nil
}
