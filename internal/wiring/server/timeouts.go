package server

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"loris/internal/lib/watchdog"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical/device"
)

// briefTimeout is the least time that a device gets to show its label, and all that it gets
// if it hung the last time. Should it answer later, a mounted pool takes it back.
const briefTimeout = 5 * time.Second

// rememberTimeout gives the hints of the local devices in use the pool's timeout, which cannot
// be read from the pool before they are open.
func (r *roster) rememberTimeout() {
	timeout, _ := time.ParseDuration(r.pool.Tunables()["timeout"]) // zero is the default
	if timeout == watchdog.DefaultTimeout {
		timeout = 0
	} else if timeout > 0 {
		timeout = max(timeout, briefTimeout)
	}
	r.record.update(func(record *state.Record) {
		for i, hint := range record.Devices {
			if d, ok := r.pool.member(hint.ID); ok && !isAway(d.State) && !spec.IsBucket(hint.Path) {
				record.Devices[i].Access.Timeout = timeout
			}
		}
	})
}

// rememberHung notes that the device at a path does not answer.
func rememberHung(record *state.Record, path string) {
	for i, hint := range record.Devices {
		if device.Same(hint.Path, path) {
			record.Devices[i].Access.Timeout = briefTimeout
		}
	}
}

// rememberStuck does that for the devices that have yet to answer the pool.
func (r *roster) rememberStuck() {
	r.record.update(func(record *state.Record) {
		for _, d := range r.pool.Devices() {
			if d.Stuck {
				rememberHung(record, record.Hint(d.ID).Path)
			}
		}
	})
}

// findInUse opens the devices of a pool, but for those that a user has taken offline.
func findInUse(record state.Record, readOnly bool) members.Findings {
	offline := func(h state.Hint) bool { return slices.Contains(record.Offline, uuid.UUID(h.ID)) }
	found := members.Find(record.ID, slices.DeleteFunc(slices.Clone(record.Devices), offline), readOnly)
	return slices.DeleteFunc(found, func(f members.Found) bool {
		if offline(f.Hint) { // at the path of another
			members.Findings{f}.Close()
		}
		return offline(f.Hint)
	})
}
