package server

import (
	"errors"
	"fmt"
	"slices"

	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// rejoinKnown takes back each absent device that can be found.
func (r *roster) rejoinKnown(watcher control.Watcher) (err error) {
	if _, away := r.pool.findDevice(func(d logical.Device) bool { return isAway(d.State) }); !away {
		return nil
	}
	record := r.record.current()
	unseen := slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		d, ok := r.pool.member(h.ID)
		return !ok || !isAway(d.State)
	})
	try := func(hints []state.Hint) {
		for _, hint := range hints {
			label, cause := members.Peek(hint)
			switch d, ok := r.pool.member(label.Device); {
			case !ok || !isAway(d.State):
			case members.IsReused(cause):
				r.reused.note(d.ID, hint)
			default:
				unseen = slices.DeleteFunc(unseen, func(h state.Hint) bool { return h.ID == d.ID })
				err = errors.Join(err, r.rejoinAndTell(d, hint, members.Open, watcher))
			}
		}
	}
	try(record.Devices)
	try(members.Moved(record.ID, unseen))
	return err
}

func (r *roster) rejoinNamed(named spec.Device, watcher control.Watcher) error {
	if err := r.checkOutside(named.Path); err != nil {
		return err
	}
	label, err := members.Peek(state.HintFor(named))
	d, ok := r.pool.member(label.Device)
	switch {
	case errors.Is(err, physical.ErrNewer):
		return newerError(err)
	case errors.Is(err, members.ErrBucket):
		return err
	case label == physical.Label{}:
		return fmt.Errorf("%w: check the path; a new device joins through loris device add or replace", err)
	case label.Pool != r.pool.Label().Pool:
		return fmt.Errorf("%s %w, named %s: name a device of pool %s", named.Path, members.ErrForeign, label.PoolName, r.pool.name)
	case !ok:
		return fmt.Errorf("%s was removed from pool %s, or replaced: add it anew with loris device add --force", named.Path, r.pool.name)
	case isAway(d.State):
		if err := r.rejoinAndTell(d, state.HintFor(named), members.OpenNamed, watcher); err != nil {
			return err
		}
		return reclaim(r.pool.name, r.handles.of(d.ID), named.Path, err, watcher)
	case spec.IsBucket(named.Path): // its settings count from the next time that it is opened
		r.remember(state.Hint{ID: d.ID, Path: named.Path, Access: named.Access})
		return nil
	}
	record := r.record.current()
	hint := record.Hint(d.ID)
	if device.Same(hint.Path, named.Path) {
		return reclaim(r.pool.name, r.handles.of(d.ID), named.Path, err, watcher)
	}
	// The pool holds the device, so what can be opened is a copy of it.
	found := members.OpenNamed(record.ID, state.Hint{Path: named.Path}, true)
	if !errors.Is(found.Err, device.ErrBusy) {
		members.Findings{found}.Close()
		return fmt.Errorf("%w: %s has the label of %s, which is in use as %s: keep the copy out of the pool",
			logical.ErrTwins, named.Path, d.Name, hint.Path)
	}
	hint.Path = named.Path // it has been renamed while in use
	r.remember(hint)
	return reclaim(r.pool.name, r.handles.of(d.ID), named.Path, err, watcher)
}

// opener is [members.Open] or [members.OpenNamed].
type opener func(pool physical.PoolID, hint state.Hint, readOnly bool) members.Found

// rejoinAndTell is rejoin for a command, whose user is told of it.
func (r *roster) rejoinAndTell(d logical.Device, hint state.Hint, open opener, watcher control.Watcher) error {
	err := r.rejoin(d, hint, open)
	if err == nil {
		r.log.Info("device is back", "device", d.Name, "path", hint.Path)
		watcher.Note(fmt.Sprintf("%s is back, as %s", d.Name, hint.Path))
	}
	return err
}

func (r *roster) rejoin(d logical.Device, hint state.Hint, open opener) error {
	if err := r.checkOutside(hint.Path); err != nil {
		return err
	}
	found := open(r.pool.Label().Pool, hint, false)
	err := found.Err
	if err == nil {
		err = r.keys.ring.Unlock(found.Member)
		if err == nil {
			err = r.pool.Rejoin(found.Member)
		}
		if err != nil {
			members.Findings{found}.Close()
		} else {
			r.handles.keep(found.Member)
			r.keys.catchUp()
		}
	}
	switch {
	// A command and the daemon itself may both be taking a bucket back.
	case err == nil, errors.Is(err, logical.ErrTwins) && spec.IsBucket(hint.Path):
		r.remember(found.Hint)
		return nil
	case errors.Is(err, members.ErrBucket):
		return fmt.Errorf("cannot take %s back: %w", d.Name, err)
	case errors.Is(err, logical.ErrSplit):
		return fmt.Errorf("cannot take %s back: %w: their changes cannot be merged.\n"+
			"To give up those on %s, run loris device replace %s %s %s --force", d.Name, err, d.Name, r.pool.name, d.Name, hint.Path)
	case errors.Is(err, physical.ErrTruncated):
		return fmt.Errorf("cannot take %s back: %w: give it back its size, or run loris device replace", d.Name, err)
	}
	return fmt.Errorf("cannot take %s back: %w: fix that and try again, or run loris device replace", d.Name, err)
}
