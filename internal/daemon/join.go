package daemon

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"loris/internal/daemon/control"
	"loris/internal/daemon/members"
	"loris/internal/daemon/mounts"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/log"
)

// errNotBegun ends a change of devices that was interrupted before the pool took it on.
var errNotBegun = errors.New("interrupted: the pool has not changed; run this command again to begin anew")

// AddDevices formats devices, and makes them members of a pool.
type AddDevices struct {
	Devices []spec.Device
	Force   bool // format devices that hold something
}

func (AddDevices) needs() needs { return needs{write: true} }

func (a AddDevices) run(ctx context.Context, s *stack, watcher control.Watcher) (Status, error) {
	batch, err := s.prepare(a.Devices, logical.Device{}, a.Force)
	if err != nil {
		return Status{}, err
	}
	candidates, err := s.format(ctx, batch, wantsLog(s.pool.Devices()))
	if err != nil {
		return Status{}, err
	}
	if err := s.withdrawAfter(s.pool.Add(candidates), batch); err != nil {
		return Status{}, fmt.Errorf("cannot add to pool %s: %w: see loris status %s", s.name, err, s.name)
	}
	return GetStatus{}.run(ctx, s, watcher)
}

// wantsLog reports whether the next HDD to join some devices should get the log layout.
func wantsLog(devices []logical.Device) bool {
	others := 0
	for _, d := range devices {
		switch {
		case d.Class != physical.HDD || d.Leaving:
		case d.Layout == log.Layout{}.Name():
			others--
		default:
			others++
		}
	}
	return others > 0
}

// prepare checks new devices. One may take the name and the path of the device
// that it replaces.
func (s *stack) prepare(devices []spec.Device, replaced logical.Device, force bool) (*members.Batch, error) {
	if health, _ := s.pool.Health(); health.Stopped != nil {
		return nil, fmt.Errorf("pool %s has stopped writing: %w: check its devices, and mount it again", s.name, health.Stopped)
	}
	for _, d := range devices {
		if err := s.checkOutside(d.Path); err != nil {
			return nil, err
		}
		// Not even force formats what the pool may be waiting for.
		switch m, ok := s.memberAt(state.HintFor(d)); {
		case !ok:
		case isAway(m.State) && m.ID != replaced.ID:
			return nil, fmt.Errorf("%s is %s, a %s device of pool %s: bring it back with loris device online %s %s",
				d.Path, m.Name, m.State, s.name, s.name, d.Path)
		case !isAway(m.State) && (!force || s.holds(m, d.Path)):
			return nil, fmt.Errorf("%s is in use as %s of pool %s, or is a copy of it: choose another device; only a copy can be formatted with --force",
				d.Path, m.Name, s.name)
		}
	}
	return members.Prepare(devices, s.pool.Devices(), replaced.Name, force)
}

// holds reports whether a path is that of a member. A bucket has no lock, and can be
// spelled in many ways, so any with the member's label counts.
func (s *stack) holds(member logical.Device, path string) bool {
	record := s.memo.current()
	return spec.IsBucket(path) || device.Same(record.Hint(member.ID).Path, path)
}

// checkOutside refuses an image that would be stored in the pool that it is part of.
func (s *stack) checkOutside(path string) error {
	if spec.IsBucket(path) {
		return nil
	}
	place, err := mounts.Resolve(path)
	if err != nil {
		place, err = mounts.Resolve(filepath.Dir(path))
	}
	if err == nil && slices.ContainsFunc(s.served(), func(m *mount) bool { return m.device == place.Device }) {
		return fmt.Errorf("%s lies in pool %s itself: keep the image on another filesystem", path, s.name)
	}
	return nil
}

// format readies a batch for the pool, or undoes it. The paths are remembered
// before the devices join, so that they are found after a crash.
func (s *stack) format(ctx context.Context, batch *members.Batch, logFirst bool) (candidates []logical.Candidate, err error) {
	if ctx.Err() == nil {
		candidates, err = batch.Format(s.pool.Label().Pool, s.name, logFirst)
	}
	if err == nil && ctx.Err() != nil {
		err = errNotBegun
	}
	if err != nil {
		return nil, errors.Join(err, batch.Undo())
	}
	s.memo.update(func(r *state.Record) {
		for _, hint := range batch.Hints() {
			r.Remember(hint)
		}
	})
	return candidates, nil
}

// withdrawAfter undoes a formatted batch if an error kept it out of the pool. It
// goes by membership, not by the kind of error: a member must never be erased.
func (s *stack) withdrawAfter(cause error, batch *members.Batch) error {
	if _, joined := s.member(batch.Hints()[0].ID); joined || cause == nil {
		return cause
	}
	s.memo.update(func(r *state.Record) {
		for _, hint := range batch.Hints() {
			r.Forget(hint.ID)
		}
	})
	return errors.Join(cause, batch.Undo())
}
