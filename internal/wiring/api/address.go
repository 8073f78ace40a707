package api

import (
	"strings"

	"loris/internal/wiring/state"
	"loris/logical"
)

// Address names a volume, or one of its snapshots.
type Address struct {
	Pool     state.Name
	Volume   string // "" means the main volume
	Snapshot string // "" means the volume itself
}

// ParseAddress reads POOL[/VOLUME][@SNAPSHOT].
func ParseAddress(text string) (a Address, err error) {
	rest, snapshot, hasSnapshot := strings.Cut(text, "@")
	pool, volume, hasVolume := strings.Cut(rest, "/")
	a.Volume, a.Snapshot = strings.TrimSpace(volume), strings.TrimSpace(snapshot)
	a.Pool, err = state.ParseName(pool)
	if err == nil && hasVolume {
		err = logical.CheckName(a.Volume)
	}
	if err == nil && hasSnapshot {
		err = logical.CheckName(a.Snapshot)
	}
	return a, err
}
