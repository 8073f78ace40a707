package api

import (
	"loris/internal/wiring/spec"
)

// AddDevices formats devices, and makes them members of a pool.
type AddDevices struct {
	Devices []spec.Device
	Force   bool // format devices that hold something
}

// Needs implements [Command].
func (AddDevices) Needs() Needs { return Needs{Write: true} }

func (AddDevices) answeredBy(Status) {}
