package server

import (
	"context"
	"time"

	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

const (
	// A bucket that is away is looked for after pauses that double.
	firstLook, slowestLook = time.Second, 15 * time.Second
	// Each failure of a bucket holds up a checkpoint. So one that fails again soon
	// after its return is left alone for twice as long as the last time.
	longestRest = 10 * time.Minute
)

// absence is what is known of a bucket that has been away.
type absence struct {
	next     time.Time // to look for it; zero while it is in the pool
	pause    time.Duration
	rest     time.Duration // before the first look
	returned time.Time
	cause    string // that was last logged
}

// reconnectBuckets takes back buckets that are away once they answer, until ctx ends.
// Unlike a disk that has failed, a server is expected to return.
func reconnectBuckets(ctx context.Context, devices *roster) {
	absences := map[physical.DeviceID]absence{}
	for tick := time.Tick(firstLook); devices.pool.writable; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		for _, hint := range devices.record.current().Devices {
			if !spec.IsBucket(hint.Path) {
				continue
			}
			a := absences[hint.ID]
			if d, ok := devices.pool.member(hint.ID); ok && isAway(d.State) {
				a.look(ctx, devices, d, hint)
			} else {
				a.next = time.Time{}
			}
			absences[hint.ID] = a
		}
	}
}

// look tries to take the bucket back, if it is time for that.
func (a *absence) look(ctx context.Context, devices *roster, d logical.Device, hint state.Hint) {
	if a.next.IsZero() {
		a.rest = min(max(2*a.rest, firstLook), longestRest)
		if time.Since(a.returned) > a.rest+time.Minute {
			a.rest = 0
		}
		a.next, a.pause, a.cause = time.Now().Add(a.rest), firstLook, ""
	}
	if time.Now().Before(a.next) {
		return
	}
	answer := make(chan error, 1)
	go func() { // an unmount does not wait for this
		_, err := members.Peek(hint)
		answer <- err
	}()
	var err error
	select {
	case err = <-answer:
	case <-ctx.Done():
		return
	}
	longest := slowestLook
	if err == nil {
		err, longest = devices.rejoin(d, hint, members.Open), longestRest
	}
	if err == nil {
		devices.log.Info("device is back", "device", d.Name, "path", hint.Path)
		a.next, a.returned = time.Time{}, time.Now()
		return
	}
	if err.Error() != a.cause {
		devices.log.Warn("device is still away", "device", d.Name, "cause", err)
	}
	a.next, a.pause, a.cause = time.Now().Add(a.pause), min(2*a.pause, longest), err.Error()
}
