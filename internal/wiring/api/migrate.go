package api

import (
	"loris/logical"
)

// Migrate moves a file to some devices now.
type Migrate struct {
	File Target
	To   []logical.DeviceName
}

// Needs implements [Command].
func (Migrate) Needs() Needs { return Needs{Write: true, Tiering: true} }

func (Migrate) answeredBy(Done) {}
