package api

import (
	"loris/internal/wiring/state"
)

// Known describes a pool as the state folder remembers it.
type Known struct {
	Name      state.Name   `json:"name"`
	ID        string       `json:"id"`
	Mounts    List[string] `json:"mounts"`
	Devices   List[string] `json:"devices"` // their paths
	Encrypted bool         `json:"encrypted"`
	Locked    bool         `json:"locked"` // it is encrypted, and no daemon has its key
}

// ListMounts asks a daemon what it serves.
type ListMounts struct{}

// Needs implements [Command].
func (ListMounts) Needs() Needs { return Needs{} }

func (ListMounts) answeredBy([]ServedMount) {}

// WireName implements [control.Renamed].
func (ListMounts) WireName() string { return "listMounts" }

// ServedMount is a mount that has not ended.
type ServedMount struct {
	Dir      string
	Attached bool // it is still in the mount table
}
