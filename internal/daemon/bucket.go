package daemon

import (
	"context"
	"time"

	"loris/internal/daemon/members"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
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

// logIsLocalOnly reports whether both remote and local devices hold the metadata.
func (s *stack) logIsLocalOnly() bool {
	holds := func(remote bool) bool {
		_, found := s.findDevice(func(d logical.Device) bool { return d.Metadata && (d.Class == physical.Remote) == remote })
		return found
	}
	return holds(true) && holds(false)
}

// reconnect takes back buckets that are away once they answer, until ctx ends.
// Unlike a disk that has failed, a server is expected to return.
func (s *stack) reconnect(ctx context.Context) {
	absences := map[physical.DeviceID]absence{}
	for tick := time.Tick(firstLook); s.options.write; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		for _, hint := range s.memo.current().Devices {
			if !spec.IsBucket(hint.Path) {
				continue
			}
			a := absences[hint.ID]
			if d, ok := s.member(hint.ID); ok && isAway(d.State) {
				s.lookFor(ctx, d, hint, &a)
			} else {
				a.next = time.Time{}
			}
			absences[hint.ID] = a
		}
	}
}

func (s *stack) lookFor(ctx context.Context, d logical.Device, hint state.Hint, a *absence) {
	if a.next.IsZero() {
		if a.rest = min(max(2*a.rest, firstLook), longestRest); time.Since(a.returned) > a.rest+time.Minute {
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
		err, longest = s.rejoin(d, hint), longestRest
	}
	if err == nil {
		s.options.log.Info("device is back", "device", d.Name, "path", hint.Path)
		a.next, a.returned = time.Time{}, time.Now()
		return
	}
	if err.Error() != a.cause {
		s.options.log.Warn("device is still away", "device", d.Name, "cause", err)
	}
	a.next, a.pause, a.cause = time.Now().Add(a.pause), min(2*a.pause, longest), err.Error()
}
