package api

import "loris/logical"

// Offline is the state of a device that is away because a user has said so.
const Offline logical.State = "offline"

// TakeOffline stops using a device until it is brought online.
type TakeOffline struct {
	Name  logical.DeviceName
	Force bool // even if something can be read from no other
}

// Needs implements [Command].
func (TakeOffline) Needs() Needs { return Needs{Write: true} }

func (TakeOffline) answeredBy(Status) {}
