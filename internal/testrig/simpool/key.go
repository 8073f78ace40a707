package simpool

import (
	"github.com/google/uuid"

	"loris/internal/lib/crypt"
)

// Passphrase opens every encrypted rig.
const Passphrase = "open sesame"

// NewKey returns the key for a new encrypted pool.
func NewKey() *crypt.Key { return crypt.NewKey(uuid.New()) }

// SlotsOf returns a table in which [Passphrase] opens a key, at no cost.
func SlotsOf(key *crypt.Key) crypt.Slots {
	wrapper, err := crypt.NewWrapper(crypt.Secret(Passphrase), crypt.LeastCosts())
	if err != nil {
		panic(err)
	}
	slots, _, err := key.Add(crypt.Slots{}, wrapper, 0)
	if err != nil {
		panic(err)
	}
	return slots
}
