package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"loris/file"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

const (
	// A device that is away is looked for after pauses that double.
	firstLook, slowestLook = time.Second, 15 * time.Second
	// A disk that has failed a request is not asked again at once, unless it is plugged in anew.
	firstLookAfterError = 10 * time.Second
	// labelPatience is how long one look waits. The next goes on waiting for the same read.
	labelPatience = 5 * time.Second
	// Each failure of a device holds up a checkpoint. So one that fails again soon
	// after its return is left alone for twice as long as the last time.
	longestRest = 10 * time.Minute
	// A disk that has been taken back so often in flapWindow stays out when it fails again.
	// Unlike a disk, a server is expected to come and go.
	maxReturns, flapWindow = 3, time.Hour
)

// attendDevices notices disks that are unplugged, and takes back the devices that are away
// once they answer, until ctx ends. It makes no request while all are there.
func attendDevices(ctx context.Context, devices *roster) {
	var searches sync.WaitGroup
	defer searches.Wait()
	absences := map[physical.DeviceID]*absence{}
	for pause(ctx, firstLook) {
		devices.pool.NoticeAbsences()
		for _, d := range devices.pool.Devices() {
			if !devices.pool.writable || !devices.isSought(d) {
				continue
			}
			if absences[d.ID] == nil {
				absences[d.ID] = &absence{roster: devices, id: d.ID, seen: maps.Clone(devices.places)}
			}
			if a := absences[d.ID]; a.searching.TryLock() {
				searches.Go(func() {
					defer a.searching.Unlock()
					a.search(ctx, d)
				})
			}
		}
	}
}

// pause waits for some time, and reports whether ctx has lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// isSought reports whether a device should rejoin by itself when it can.
func (r *roster) isSought(d logical.Device) bool {
	return isAway(d.State) && !r.isOffline(d.ID) && !r.isFlapping(d.ID)
}

func (r *roster) isFlapping(id physical.DeviceID) bool {
	_, flapping := r.flapping.Load(id)
	return flapping
}

// absence is what is known of a device that has been away.
type absence struct {
	*roster
	id physical.DeviceID

	searching sync.Mutex  // guards all below
	returns   []time.Time // by itself
	rest      time.Duration

	seen, latest map[string]members.Occupant // when each path was last read, and a moment ago
	moved        string                      // another path that has shown its label
	next         time.Time                   // to try it; zero for when a path changes
	pause        time.Duration
	cause        string // that was last logged
}

// search looks for a device until it is back, or no longer sought.
func (a *absence) search(ctx context.Context, d logical.Device) {
	if !a.begin(d) || !pause(ctx, a.rest) {
		return
	}
	for {
		d, ok := a.pool.member(a.id)
		if !ok || !a.isSought(d) {
			return
		}
		record := a.record.current()
		hint := record.Hint(a.id)
		if !d.Stuck {
			a.notice(ctx, record, hint)
		}
		if !d.Stuck && !a.next.IsZero() && time.Now().After(a.next) {
			back := a.try(ctx, d, hint)
			if back {
				return
			}
		}
		if !pause(ctx, firstLook) {
			return
		}
	}
}

// begin starts an absence, and reports whether the device gets another chance.
func (a *absence) begin(d logical.Device) bool {
	a.rest = min(max(2*a.rest, firstLook), longestRest)
	if len(a.returns) == 0 || time.Since(a.returns[len(a.returns)-1]) > a.rest+time.Minute {
		a.rest = 0
	}
	a.returns = slices.DeleteFunc(a.returns, func(t time.Time) bool { return time.Since(t) > flapWindow })
	a.next, a.pause, a.cause, a.moved = time.Now(), firstLook, "", ""
	record := a.record.current()
	switch {
	case spec.IsBucket(record.Hint(a.id).Path):
	case len(a.returns) >= maxReturns:
		a.log.Error("a device keeps dropping out, so it is no longer taken back by itself", "device", d.Name)
		a.flapping.Store(a.id, true)
		a.returns = nil
		return false
	case d.State == logical.Faulted && d.Abandoned == "":
		a.next = a.next.Add(firstLookAfterError)
	}
	return true
}

// notice looks for the device at the paths that have changed, once they have stayed the same
// for a moment. It reads no other disk, so those that sleep are not woken.
func (a *absence) notice(ctx context.Context, record state.Record, own state.Hint) {
	if spec.IsBucket(own.Path) {
		return
	}
	before := a.latest
	a.latest = members.Places(a.awayHints(record))
	maps.DeleteFunc(a.seen, func(path string, _ members.Occupant) bool { return a.latest[path] == "" })
	for path, occupant := range a.latest {
		if occupant == a.seen[path] || occupant != before[path] || a.holdsOpen(record, path) {
			continue
		}
		a.seen[path] = occupant
		if path != own.Path {
			label, _ := a.lookout.peek(ctx, state.Hint{Path: path}, labelPatience)
			if label.Device != a.id {
				continue
			}
			a.moved = path
		}
		a.next, a.pause = time.Now(), firstLook
	}
}

// awayHints returns where the devices that are away were.
func (r *roster) awayHints(record state.Record) (hints []state.Hint) {
	for _, d := range r.pool.Devices() {
		if isAway(d.State) {
			hints = append(hints, record.Hint(d.ID))
		}
	}
	return hints
}

// holdsOpen reports whether a path is that of a device in use.
func (r *roster) holdsOpen(record state.Record, path string) bool {
	_, found := r.pool.findDevice(func(d logical.Device) bool { return !isAway(d.State) && device.Same(record.Hint(d.ID).Path, path) })
	return found
}

// try takes the device back if it answers. Its known path goes first, as another may be a copy.
func (a *absence) try(ctx context.Context, d logical.Device, hint state.Hint) (back bool) {
	label, err := a.lookout.peek(ctx, hint, labelPatience)
	if label.Device != a.id && a.moved != "" {
		hint.Path = a.moved
		label, err = a.lookout.peek(ctx, hint, labelPatience)
	}
	longest := slowestLook
	if err == nil && label.Device != a.id {
		err = fmt.Errorf("%s %w", hint.Path, errAnotherDevice)
	}
	if ctx.Err() != nil || a.isOffline(a.id) {
		return false
	}
	if err == nil {
		err, longest = a.rejoin(d, hint, members.Open), longestRest
	}
	if err == nil {
		a.log.Info("device is back", "device", d.Name, "path", hint.Path)
		a.returns = append(a.returns, time.Now())
		return true
	}
	if err.Error() != a.cause {
		a.log.Warn("device is still away", "device", d.Name, "cause", err)
	}
	a.next, a.pause, a.cause = time.Now().Add(a.pause), min(2*a.pause, longest), err.Error()
	if !spec.IsBucket(hint.Path) && !errors.Is(err, file.ErrIO) && !errors.Is(err, device.ErrBusy) {
		a.next = time.Time{} // it has answered, and would say the same again
	}
	return false
}

var errAnotherDevice = errors.New("is another device now")
