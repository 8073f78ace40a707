package api

import (
	"loris/internal/wiring/mounts"
)

// Unmount asks a daemon to end a mount. It is no [Command], as it must outlast them all.
type Unmount struct{ Mount mounts.Mount }

// WireName implements [control.Renamed].
func (Unmount) WireName() string { return "unmount" }
