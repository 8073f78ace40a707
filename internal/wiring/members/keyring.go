package members

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/google/uuid"

	"loris/internal/lib/crypt"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
)

// ErrPlain means that a device of an encrypted pool has a label that says otherwise.
var ErrPlain = errors.New("its label has lost the encryption of its pool, so it is not used: " +
	"it may have been tampered with; replace it with loris device replace --force")

// Keyring is the key of an open pool, and the newest of its tables of slots. That of a plain
// pool is nil. It is safe for concurrent use.
type Keyring struct {
	keys.Unlocked
	slots atomic.Pointer[crypt.Slots]
}

// NewKeyring returns that of a new pool, with one slot.
func NewKeyring(pool physical.PoolID, first crypt.Wrapper) (*Keyring, error) {
	key := crypt.NewKey(uuid.UUID(pool))
	slots, _, err := key.Add(crypt.Slots{}, first, 0)
	if err != nil {
		return nil, err
	}
	return newKeyring(keys.Unlocked{Key: key, Slot: slots.All()[0]}, slots), nil
}

func newKeyring(u keys.Unlocked, slots crypt.Slots) *Keyring {
	k := &Keyring{Unlocked: u}
	k.slots.Store(&slots)
	return k
}

// Slots returns the newest table.
func (k *Keyring) Slots() crypt.Slots { return *k.slots.Load() }

// Adopt takes a table if it is authentic, and newer than the keyring's.
func (k *Keyring) Adopt(slots crypt.Slots) {
	for {
		old := k.slots.Load()
		newest := k.Key.Newest(*old, slots)
		if k.slots.CompareAndSwap(old, &newest) {
			return
		}
	}
}

// Unlock gives a member of the pool its key. It does nothing in a plain pool.
func (k *Keyring) Unlock(member physical.Member) error {
	if k == nil {
		return nil
	}
	e, ok := member.(physical.Encrypter)
	if !ok || !member.Label().Encrypted {
		return ErrPlain
	}
	return e.Unlock(k.Key)
}

// Spread gives the newest table to some members of the pool, and returns the failure of each.
// A table that an interrupted change has left on one of them counts too.
func (k *Keyring) Spread(members []physical.Member) []error {
	failures := make([]error, len(members))
	if k == nil {
		return failures
	}
	for _, member := range members {
		k.Adopt(member.(physical.Encrypter).Slots()) // the pool has no other kind
	}
	together(len(members), func(i int) { failures[i] = members[i].(physical.Encrypter).SetSlots(k.Slots()) })
	return failures
}

// Unlock gets the key of the pool, if its record or any device says that it is encrypted, and
// unlocks the devices. It closes those that claim to be plain, which then count as missing.
func (fs Findings) Unlock(record state.Record, chain *keys.Chain) (*Keyring, error) {
	var tables []crypt.Slots
	for _, member := range fs.Members() {
		if e, ok := member.(physical.Encrypter); ok && member.Label().Encrypted {
			tables = append(tables, e.Slots())
		}
	}
	if len(tables) == 0 && !record.Encrypted {
		return nil, nil
	}
	for i, f := range fs {
		if f.Member != nil && !f.Member.Label().Encrypted {
			Findings{f}.Close()
			fs[i].Member, fs[i].Err = nil, fmt.Errorf("%s: %w", f.Path, ErrPlain)
		}
	}
	if len(tables) == 0 {
		return nil, nil // and no device is left to open the pool with
	}
	unlocked, err := chain.Unlock(string(record.Name), uuid.UUID(record.ID), tables)
	if err != nil {
		return nil, err
	}
	ring := newKeyring(unlocked, unlocked.Key.Newest(tables...))
	for _, member := range fs.Members() {
		if err := ring.Unlock(member); err != nil {
			return nil, err
		}
	}
	return ring, nil
}

// EncryptWith has the devices encrypted as they are formatted, unless the keyring is nil. It
// refuses a layout that cannot encrypt.
func (b *Batch) EncryptWith(ring *Keyring) error {
	for _, nd := range b.devices {
		unable := func(l physical.Layout) bool { return l.Name() == nd.Layout && !physical.CanEncrypt(l) }
		if ring != nil && slices.ContainsFunc(spec.Layouts(), unable) {
			return fmt.Errorf("%s: the layout %s cannot be encrypted: leave layout= out", nd.Path, nd.Layout)
		}
		nd.keyring = ring
	}
	return nil
}

// encrypt encrypts a device that has just been formatted, if its pool is encrypted.
func (nd *newDevice) encrypt(member physical.Member) error {
	if nd.keyring == nil {
		return nil
	}
	err := errors.ErrUnsupported
	if e, ok := member.(physical.Encrypter); ok {
		err = e.Encrypt(nd.keyring.Key, nd.keyring.Slots())
	}
	if err != nil {
		return fmt.Errorf("cannot encrypt %s: %w: check the device, or choose another", nd.Path, err)
	}
	return nil
}
