package api

import (
	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// NewPool describes a pool to create.
type NewPool struct {
	Name    state.Name
	Devices []spec.Device
	RAID    file.RAID // zero for the default
	Force   bool      // format devices that hold something
	// Key, if set, gives the first key of an encrypted pool. It is called once the devices have passed their checks.
	Key func() (crypt.Wrapper, error)
}
