package server

import (
	"sync"

	"loris/internal/wiring/state"
	"loris/physical"
)

// handles are the members that a pool was last given for its devices, so that the server can
// use their optional interfaces. The pool owns them, and closes those that it lets go of.
type handles struct {
	mu      sync.Mutex
	members map[physical.DeviceID]physical.Member
}

func (h *handles) keep(members ...physical.Member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.members == nil {
		h.members = map[physical.DeviceID]physical.Member{}
	}
	for _, member := range members {
		h.members[member.Label().Device] = member
	}
}

// of returns nil for a device that has not been opened.
func (h *handles) of(id physical.DeviceID) physical.Member {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.members[id]
}

// labelName returns the pool's name in its labels, which import --as does not change.
func (h *handles) labelName(fallback state.Name) state.Name {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, member := range h.members {
		return state.Name(member.Label().PoolName)
	}
	return fallback
}
