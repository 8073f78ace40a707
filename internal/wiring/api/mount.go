package api

import (
	"net/netip"

	"loris/internal/wiring/mounts"
)

// MinCache is the size of the smallest cache.
const MinCache = 8 << 20

// Mount describes a mount to make.
type Mount struct {
	Address
	Dir      string
	Cache    int64          // zero for the default
	Force    bool           // accept an older state than was last seen
	Options  []string       // the words of -o
	Metrics  netip.AddrPort // zero for none
	Detached bool           // nobody waits for its end
}

// AddMount asks a running daemon for one more mount. The answer is a [mounts.Mount].
type AddMount struct {
	Address   Address
	Dir       string // absolute
	Options   []string
	Metrics   netip.AddrPort
	Namespace string // of the client's mounts
}

// WireName implements [control.Renamed].
func (AddMount) WireName() string { return "addMount" }

// AttendMount waits for the end of a mount, and brings that about if the client
// cancels or dies.
type AttendMount struct{ Mount mounts.Mount }

// WireName implements [control.Renamed].
func (AttendMount) WireName() string { return "attendMount" }
