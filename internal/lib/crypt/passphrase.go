package crypt

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/crypto/argon2"
)

// Costs are the parameters of Argon2id.
type Costs struct{ Passes, MemoryKiB, Lanes uint32 }

// DefaultCosts are those of the second choice in RFC 9106, with four times the memory.
func DefaultCosts() Costs { return Costs{Passes: 3, MemoryKiB: 256 << 10, Lanes: 4} }

// LeastCosts slow no guessing down. They are for tests.
func LeastCosts() Costs { return Costs{Passes: 1, MemoryKiB: 8, Lanes: 1} }

// A label is read before anything vouches for it, so these bound what it can ask for.
const (
	maxPasses    = 16
	maxMemoryKiB = 1 << 20
	maxLanes     = 16
)

func (c Costs) check() error {
	if c.Passes < 1 || c.Passes > maxPasses || c.Lanes < 1 || c.Lanes > maxLanes || c.MemoryKiB < 8*c.Lanes || c.MemoryKiB > maxMemoryKiB {
		return fmt.Errorf("%w (%d passes over %d KiB in %d lanes)", ErrCosts, c.Passes, c.MemoryKiB, c.Lanes)
	}
	return nil
}

func (c Costs) stretch(passphrase Secret, salt []byte) Secret {
	if c != LeastCosts() {
		defer debug.FreeOSMemory() // a daemon lives on, within a budget of memory
	}
	return argon2.IDKey(passphrase, salt, c.Passes, c.MemoryKiB, uint8(c.Lanes), keyLen)
}

// Wrapper is what a new slot is made from. It stands in for the passphrase, which thus
// never has to leave the process that read it.
type Wrapper struct {
	Costs Costs
	Salt  []byte
	Key   Secret
}

// NewWrapper stretches a passphrase with a new salt.
func NewWrapper(passphrase Secret, costs Costs) (Wrapper, error) {
	if len(passphrase) == 0 {
		return Wrapper{}, ErrEmpty
	}
	if err := costs.check(); err != nil {
		return Wrapper{}, err
	}
	salt := random(slotSaltLen)
	return Wrapper{costs, salt, costs.stretch(passphrase, salt)}, nil
}

// Unlock returns a pool's key and the slot that a passphrase opens, given the tables of some
// of the pool's devices. The slot must be in the newest authentic table, so a device that
// missed the removal of a slot does not let that slot's passphrase in.
func Unlock(pool uuid.UUID, passphrase Secret, tables []Slots) (*Key, Slot, error) {
	if len(passphrase) == 0 {
		return nil, Slot{}, ErrEmpty
	}
	tables = slices.SortedStableFunc(slices.Values(tables), func(a, b Slots) int { return cmp.Compare(b.revision, a.revision) })
	var tried []Slot
	for _, t := range tables {
		for _, s := range t.slots {
			if slices.ContainsFunc(tried, s.equal) {
				continue
			}
			tried = append(tried, s)
			if k := s.open(pool, passphrase); k != nil && k.Newest(tables...).Has(s) {
				return k, s, nil
			}
		}
	}
	return nil, Slot{}, ErrWrongKey
}

// Has reports whether a slot is in the table.
func (t Slots) Has(s Slot) bool { return slices.ContainsFunc(t.slots, s.equal) }

// open returns nil if the passphrase is not the slot's.
func (s Slot) open(pool uuid.UUID, passphrase Secret) *Key {
	wrapping := s.Costs.stretch(passphrase, s.salt)
	defer clear(wrapping)
	secret, err := newGCM(wrapping).Open(nil, s.iv, s.wrapped, pool[:])
	if err != nil {
		return nil
	}
	return keyOf(pool, secret)
}
