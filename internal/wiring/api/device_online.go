package api

import (
	"loris/internal/wiring/spec"
)

// BringOnline takes back missing and faulted devices, and brings them up to date.
// If none is named, it looks for all of them.
type BringOnline struct{ Devices []spec.Device }

// Needs implements [Command].
func (b BringOnline) Needs() Needs { return Needs{Write: true, Named: b.Devices} }

func (BringOnline) answeredBy(Status) {}
