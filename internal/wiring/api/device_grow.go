package api

import "loris/logical"

// GrowDevice takes in the room that a device has gained.
type GrowDevice struct{ Name logical.DeviceName }

// Needs implements [Command].
func (GrowDevice) Needs() Needs { return Needs{Write: true} }

func (GrowDevice) answeredBy(Status) {}
