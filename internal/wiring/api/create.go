package api

import (
	"loris/file"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// NewPool describes a pool to create.
type NewPool struct {
	Name    state.Name
	Devices []spec.Device
	RAID    file.RAID // zero for the default
	Force   bool      // format devices that hold something
}
