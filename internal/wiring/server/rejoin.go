package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// rejoinKnown takes back each absent device that can be found, and is not offline.
func (r *roster) rejoinKnown(watcher control.Watcher) (err error) {
	wanted := func(d logical.Device) bool { return isAway(d.State) && !d.Stuck && !r.isOffline(d.ID) }
	if _, away := r.pool.findDevice(wanted); !away {
		return nil
	}
	record := r.record.current()
	unseen := slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		d, ok := r.pool.member(h.ID)
		return !ok || !wanted(d)
	})
	try := func(hints []state.Hint) {
		for _, hint := range hints {
			label, cause := members.Peek(hint)
			switch d, ok := r.pool.member(label.Device); {
			case members.IsHung(cause):
				unseen = slices.DeleteFunc(unseen, func(h state.Hint) bool { return h.Path == hint.Path })
			case !ok || !wanted(d):
			case members.IsReused(cause):
				r.reused.note(d.ID, hint)
			default:
				unseen = slices.DeleteFunc(unseen, func(h state.Hint) bool { return h.ID == d.ID })
				err = errors.Join(err, r.rejoinAndTell(d, hint, members.Open, watcher))
			}
		}
	}
	// Paths may have been swapped, so all are tried but those that are known to hang.
	try(slices.DeleteFunc(slices.Clone(record.Devices), func(h state.Hint) bool {
		d, ok := r.pool.member(h.ID)
		return ok && (d.Stuck || d.Waiting > 0)
	}))
	try(members.Moved(record.ID, unseen))
	return err
}

// resolve returns the device at its known path, if a user has given its name in place of a path.
func (r *roster) resolve(named spec.Device) spec.Device {
	if _, err := os.Lstat(named.Path); spec.IsBucket(named.Path) || !errors.Is(err, fs.ErrNotExist) {
		return named
	}
	d, err := r.pool.named(logical.DeviceName(filepath.Base(named.Path)))
	record := r.record.current()
	if hint := record.Hint(d.ID); err == nil && hint.Path != "" {
		named.Path, named.Emulate, named.Access = hint.Path, hint.Emulate, hint.Access
	}
	return named
}

func (r *roster) rejoinNamed(named spec.Device, watcher control.Watcher) error {
	known := r.record.current()
	if d, stuck := r.pool.findDevice(func(d logical.Device) bool { return d.Stuck && device.Same(known.Hint(d.ID).Path, named.Path) }); stuck {
		r.release(d.ID)
		return stuckError(d.Name, r.pool.name)
	}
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

// release lets a device rejoin by itself again, as a user wants it back.
func (r *roster) release(id physical.DeviceID) {
	r.flapping.Delete(id)
	r.setOffline(id, false)
}

func stuckError(name logical.DeviceName, pool state.Name) error {
	return fmt.Errorf("%[1]s still does not answer, and rejoins by itself once it does: "+
		"check its cable and its power, or run loris device replace %[2]s %[1]s DEVICE", name, pool)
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
	r.rejoining.Lock() // a command and the daemon itself may both be taking it back
	defer r.rejoining.Unlock()
	if now, ok := r.pool.member(d.ID); ok && !isAway(now.State) {
		return nil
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
	case err == nil:
		r.release(d.ID)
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
