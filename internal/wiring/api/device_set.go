package api

import (
	"loris/internal/wiring/spec"
	"loris/logical"
)

// SetDevice changes the class or the speeds of a device.
type SetDevice struct {
	Name   logical.DeviceName
	Change spec.Change
}

// Needs implements [Command].
func (SetDevice) Needs() Needs { return Needs{Write: true} }

func (SetDevice) answeredBy(Status) {}
