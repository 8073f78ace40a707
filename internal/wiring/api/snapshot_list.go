package api

import (
	"time"
)

// ListSnapshots describes the snapshots of the volume that an address names, or
// else of all. The oldest come first.
type ListSnapshots struct{ Address Address }

// Needs implements [Command].
func (ListSnapshots) Needs() Needs { return Needs{} }

func (ListSnapshots) answeredBy(List[Snapshot]) {}

// Snapshot describes a snapshot.
type Snapshot struct {
	Volume string    `json:"volume"`
	Name   string    `json:"name"`
	Taken  time.Time `json:"taken"`
	// Exclusive is the bytes of the devices that destroying it alone would free.
	Exclusive int64        `json:"exclusive"`
	Mounts    List[string] `json:"mounts"`
	// TakenBy is "user", "keep" or "replicate". Only the last two kinds expire.
	TakenBy  string       `json:"taken_by"`
	Received bool         `json:"received"` // it was taken in another volume
	KeptFor  List[string] `json:"kept_for"` // the replicas that need it
}
