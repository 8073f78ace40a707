package api

import (
	"loris/internal/wiring/spec"
	"loris/logical"
)

// ReplaceDevice formats a device, and moves everything from another to it.
type ReplaceDevice struct {
	Name   logical.DeviceName
	Device spec.Device
	Force  bool // format a device that holds something
}

// Needs implements [Command].
func (ReplaceDevice) Needs() Needs { return Needs{Write: true} }

func (ReplaceDevice) answeredBy(Status) {}
