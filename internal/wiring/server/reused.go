package server

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
	"loris/physical/device"
)

// reusedDisks are the places where a search has found a device of the pool with a foreign
// signature. They are not remembered as its path, but status names them.
type reusedDisks struct {
	mu     sync.Mutex
	places map[physical.DeviceID]state.Hint
}

func (r *reusedDisks) note(id physical.DeviceID, place state.Hint) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.places == nil {
		r.places = map[physical.DeviceID]state.Hint{}
	}
	r.places[id] = place
}

// explain says why a device was left alone, or returns "" if it is not there in that state now.
func (r *reusedDisks) explain(id physical.DeviceID, lookout *lookout) string {
	r.mu.Lock()
	place, ok := r.places[id]
	r.mu.Unlock()
	if !ok {
		return ""
	}
	if label, err := lookout.glance(place); label.Device == id && members.IsReused(err) {
		return err.Error()
	}
	return ""
}

// withReused opens, for writing, those of some named devices that a search would leave alone.
func withReused(found members.Findings, record state.Record, named []spec.Device) members.Findings {
	for _, d := range named {
		if _, cause := members.Peek(state.HintFor(d)); members.IsReused(cause) {
			found = slices.DeleteFunc(found, func(f members.Found) bool { return f.Member == nil && device.Same(f.Path, d.Path) })
			found = append(found, members.OpenNamed(record.ID, state.HintFor(d), false))
		}
	}
	return found
}

// reclaim erases a foreign signature from a named device, if that is what a look at it has found.
func reclaim(pool state.Name, member physical.Member, path string, found error, watcher control.Watcher) error {
	reused, isReused := errors.AsType[*members.ReusedError](found)
	reclaimer, ok := member.(physical.Reclaimer)
	if !isReused || !ok {
		return nil
	}
	if err := reclaimer.Reclaim(); err != nil {
		return fmt.Errorf("cannot erase %s from %s: %w: check the device, or replace it", reused.Contents, path, err)
	}
	watcher.Note(fmt.Sprintf("erased %s from %s: run loris scrub %s to find any data that was overwritten", reused.Contents, path, pool))
	return nil
}

// reclaimAt is reclaim for a device of a pool that is not open.
func reclaimAt(record state.Record, hint state.Hint, watcher control.Watcher) error {
	if spec.IsBucket(hint.Path) {
		return nil
	}
	_, cause := members.Peek(hint)
	if !members.IsReused(cause) {
		return nil
	}
	found := members.OpenNamed(record.ID, hint, false)
	if found.Err != nil {
		return fmt.Errorf("cannot take back %w: taking it back writes to it, so release it and make it writable", found.Err)
	}
	defer members.Findings{found}.Close()
	return reclaim(record.Name, found.Member, hint.Path, cause, watcher)
}
