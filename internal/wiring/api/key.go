package api

import (
	"fmt"
	"time"

	"loris/internal/lib/crypt"
	"loris/internal/wiring/state"
	"loris/physical"
)

// Keys describes the slots of an encrypted pool. It holds nothing secret.
type Keys struct {
	Keys List[Key] `json:"keys"`
	// Changed is the key that was added or removed.
	Changed crypt.SlotNumber `json:"changed,omitzero"`
}

// Key describes a slot.
type Key struct {
	Number    crypt.SlotNumber `json:"number"`
	Added     time.Time        `json:"added"`
	Passes    uint32           `json:"passes"` // of Argon2id, like the next two
	Memory    int64            `json:"memory"` // in bytes
	Lanes     uint32           `json:"lanes"`
	OpenedNow bool             `json:"opened_with"` // the pool was unlocked with it
}

// ListKeys describes a pool's slots.
type ListKeys struct{}

// Needs implements [Command].
func (ListKeys) Needs() Needs { return Needs{} }

func (ListKeys) answeredBy(Keys) {}

// GetSlots returns what a label shows of a pool's slots, so that a client can try a key on them.
type GetSlots struct{}

// Needs implements [Command].
func (GetSlots) Needs() Needs { return Needs{} }

func (GetSlots) answeredBy(EncodedSlots) {}

// EncodedSlots is what [crypt.Slots.Encode] returns.
type EncodedSlots []byte

// AddKey makes a slot.
type AddKey struct{ Wrapper crypt.Wrapper }

// Needs implements [Command].
func (AddKey) Needs() Needs { return Needs{Write: true} }

func (AddKey) answeredBy(Keys) {}

// RemoveKey overwrites a slot.
type RemoveKey struct {
	Number crypt.SlotNumber
	Force  bool // although a device is away
}

// Needs implements [Command].
func (RemoveKey) Needs() Needs { return Needs{Write: true} }

func (RemoveKey) answeredBy(Keys) {}

// Locked is the state of an encrypted pool that is not mounted, and whose key was not given.
const Locked PoolState = "locked"

// LockedStatus returns all that can be told of a pool without its key.
func LockedStatus(record state.Record) Status {
	return Status{
		Name: record.Name, ID: record.ID.String(), State: Locked, Encrypted: true, Format: physical.Format2,
		Next: fmt.Sprintf("mount it with loris mount %[1]s DIR, or see its devices with loris status %[1]s --key-file FILE, "+
			"where - for FILE asks for the passphrase", record.Name),
	}
}
