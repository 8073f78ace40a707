package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"loris/internal/daemon/control"
	"loris/internal/daemon/members"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// BringOnline takes back missing and faulted devices, and brings them up to date.
// If none is named, it looks for all of them.
type BringOnline struct{ Devices []spec.Device }

func (BringOnline) needs() needs { return needs{write: true} }

func (b BringOnline) run(ctx context.Context, s *stack, watcher control.Watcher) (Status, error) {
	var failures []error
	for _, d := range b.Devices {
		failures = append(failures, s.rejoinNamed(d, watcher))
	}
	if len(b.Devices) == 0 {
		failures = append(failures, s.rejoinKnown(watcher), s.stillAway())
	}
	if err := errors.Join(failures...); err != nil {
		return Status{}, err // those that did return catch up in the background, or at the next mount
	}
	if err := s.pool.Settle(ctx); err != nil && ctx.Err() != nil {
		return Status{}, s.interrupted("bringing devices up to date")
	} else if err != nil {
		return Status{}, fmt.Errorf("cannot bring the devices of pool %s up to date: %w: see loris status %s", s.name, err, s.name)
	}
	return GetStatus{}.run(ctx, s, watcher)
}

func (s *stack) stillAway() (err error) {
	for _, d := range s.devices() {
		if isAway(d.State) {
			err = errors.Join(err, fmt.Errorf("%s is still %s: name its path, as in loris device online %s DEVICE, or replace it",
				d.Name, d.condition(), s.name))
		}
	}
	return err
}

// member returns the device of the pool that has an ID.
func (s *stack) member(id physical.DeviceID) (logical.Device, bool) {
	return s.findDevice(func(d logical.Device) bool { return d.ID == id })
}

func (s *stack) findDevice(match func(logical.Device) bool) (logical.Device, bool) {
	devices := s.pool.Devices()
	if i := slices.IndexFunc(devices, match); i >= 0 {
		return devices[i], true
	}
	return logical.Device{}, false
}

// memberAt returns the device of the pool whose label is at a path.
func (s *stack) memberAt(hint state.Hint) (logical.Device, bool) {
	label, _ := members.Peek(hint)
	return s.member(label.Device)
}

// rejoinKnown takes back each absent device that can be found.
func (s *stack) rejoinKnown(watcher control.Watcher) (err error) {
	if _, away := s.findDevice(func(d logical.Device) bool { return isAway(d.State) }); !away {
		return nil
	}
	record := s.memo.current()
	unseen := slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		d, ok := s.member(h.ID)
		return !ok || !isAway(d.State)
	})
	try := func(hints []state.Hint) {
		for _, hint := range hints {
			if d, ok := s.memberAt(hint); ok && isAway(d.State) {
				unseen = slices.DeleteFunc(unseen, func(h state.Hint) bool { return h.ID == d.ID })
				err = errors.Join(err, s.welcome(d, hint, watcher))
			}
		}
	}
	try(record.Devices)
	try(members.Moved(record.ID, unseen))
	return err
}

func (s *stack) rejoinNamed(named spec.Device, watcher control.Watcher) error {
	label, err := members.Peek(state.HintFor(named))
	d, ok := s.member(label.Device)
	switch {
	case errors.Is(err, physical.ErrNewer):
		return newerError(err)
	case errors.Is(err, members.ErrBucket):
		return err
	case label == physical.Label{}:
		return fmt.Errorf("%w: check the path; a new device joins through loris device add or replace", err)
	case label.Pool != s.pool.Label().Pool:
		return fmt.Errorf("%s %w, named %s: name a device of pool %s", named.Path, members.ErrForeign, label.PoolName, s.name)
	case !ok:
		return fmt.Errorf("%s was removed from pool %s, or replaced: add it anew with loris device add --force", named.Path, s.name)
	case isAway(d.State):
		return s.welcome(d, state.HintFor(named), watcher)
	case spec.IsBucket(named.Path): // its settings count from the next time that it is opened
		s.memo.update(func(r *state.Record) { r.Remember(state.Hint{ID: d.ID, Path: named.Path, Access: named.Access}) })
		return nil
	}
	record := s.memo.current()
	hint := record.Hint(d.ID)
	if device.Same(hint.Path, named.Path) {
		return nil
	}
	// The pool holds the device, so what can be opened is a copy of it.
	if found := members.Open(record.ID, state.Hint{Path: named.Path}, true); !errors.Is(found.Err, device.ErrBusy) {
		members.Findings{found}.Close()
		return fmt.Errorf("%w: %s has the label of %s, which is in use as %s: keep the copy out of the pool",
			logical.ErrTwins, named.Path, d.Name, hint.Path)
	}
	hint.Path = named.Path // it has been renamed while in use
	s.memo.update(func(r *state.Record) { r.Remember(hint) })
	return nil
}

// welcome is rejoin for a command.
func (s *stack) welcome(d logical.Device, hint state.Hint, watcher control.Watcher) error {
	err := s.rejoin(d, hint)
	if err == nil {
		s.options.log.Info("device is back", "device", d.Name, "path", hint.Path)
		watcher.Note(fmt.Sprintf("%s is back, as %s", d.Name, hint.Path))
	}
	return err
}

func (s *stack) rejoin(d logical.Device, hint state.Hint) error {
	if err := s.checkOutside(hint.Path); err != nil {
		return err
	}
	found := members.Open(s.pool.Label().Pool, hint, false)
	err := found.Err
	if err == nil {
		if err = s.pool.Rejoin(found.Member); err != nil {
			members.Findings{found}.Close()
		}
	}
	switch {
	// A command and the daemon itself may both be taking a bucket back.
	case err == nil, errors.Is(err, logical.ErrTwins) && spec.IsBucket(hint.Path):
		s.memo.update(func(r *state.Record) { r.Remember(found.Hint) })
		return nil
	case errors.Is(err, members.ErrBucket):
		return fmt.Errorf("cannot take %s back: %w", d.Name, err)
	case errors.Is(err, logical.ErrSplit):
		return fmt.Errorf("cannot take %s back: %w: their changes cannot be merged.\n"+
			"To give up those on %s, run loris device replace %s %s %s --force", d.Name, err, d.Name, s.name, d.Name, hint.Path)
	case errors.Is(err, physical.ErrTruncated):
		return fmt.Errorf("cannot take %s back: %w: give it back its size, or run loris device replace", d.Name, err)
	}
	return fmt.Errorf("cannot take %s back: %w: mend that and try again, or run loris device replace", d.Name, err)
}

// interrupted says what has become of work that the pool carries on by itself.
func (s *stack) interrupted(work string) error {
	if s.options.manual {
		return fmt.Errorf("interrupted: %s goes on when pool %s is mounted, or when this command is run again", work, s.name)
	}
	return fmt.Errorf("interrupted: %s goes on in the background; run this command again to wait for it", work)
}
