package api

import "loris/internal/wiring/spec"

// TryDevice says why a device of some size could not join a pool, without opening it.
type TryDevice struct {
	Device spec.Device
	Size   int64
}

// Needs implements [Command].
func (TryDevice) Needs() Needs { return Needs{Write: true} }

func (TryDevice) answeredBy(Done) {}
