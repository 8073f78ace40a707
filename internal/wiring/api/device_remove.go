package api

import (
	"loris/logical"
)

// RemoveDevice moves everything off a device, and takes it out of its pool.
type RemoveDevice struct {
	Name   logical.DeviceName
	Force  bool // give up data that only an absent device has
	Cancel bool // call the removal off
}

// Needs implements [Command].
func (RemoveDevice) Needs() Needs { return Needs{Write: true} }

func (RemoveDevice) answeredBy(Status) {}
