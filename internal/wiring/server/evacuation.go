package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

// evacuation takes one device out of a pool, for device remove and device replace.
type evacuation struct {
	pool    *namedPool
	record  *recordKeeper
	volumes *catalog
	name    logical.DeviceName // as the user gave it
	device  logical.Device
	// replacement is the device that takes its place, if any.
	replacement physical.DeviceID
}

func newEvacuation(s *stack, name logical.DeviceName, d logical.Device) evacuation {
	return evacuation{pool: s.pool, record: s.record, volumes: s.volumes, name: name, device: d}
}

// inFavourOf makes the evacuation a replacement.
func (e evacuation) inFavourOf(replacement physical.DeviceID) evacuation {
	e.replacement = replacement
	return e
}

// remove takes the device out of the pool. If it is being evacuated already, the
// pool may finish first, and then no longer knows its name.
func (e evacuation) remove(ctx context.Context, force bool, watcher control.Watcher) error {
	return e.run(ctx, func() error {
		err := e.pool.Remove(ctx, e.device.Name, force, watcher.Progress)
		if _, present := e.pool.member(e.device.ID); !present && errors.Is(err, file.ErrInvalid) {
			return nil
		}
		return err
	})
}

// run does the work that takes the device out of the pool. Its name is noted
// meanwhile, so that an interrupted command can be repeated even after the pool
// has finished the work by itself.
func (e evacuation) run(ctx context.Context, work func() error) error {
	name, d := e.name, e.device
	e.record.update(func(r *state.Record) {
		if !slices.Contains(r.Departing, name) {
			r.Departing = append(r.Departing, name)
		}
	})
	err := work()
	if unfinished, ok := errors.AsType[*logical.UnfinishedError](err); ok && errors.As(unfinished.Cause, new(*logical.FilesError)) {
		err = unfinished.Cause
	}
	switch now, present := e.pool.member(d.ID); {
	case !present && (err == nil || ctx.Err() != nil):
		endEvacuation(e.record, name)
		e.record.update(func(r *state.Record) { r.Forget(d.ID) })
		return nil //nolint:nilerr // The interruption came too late to matter.
	case err == nil: // it is missing, and has the only copy of something
		return nil
	case present && !now.Leaving:
		endEvacuation(e.record, name)
		if errors.Is(err, context.Canceled) {
			return errNotBegun
		}
		if errors.Is(causeOf(err), logical.ErrCancelled) {
			return fmt.Errorf("%s stays in pool %s, as its removal was called off", now.Name, e.pool.name)
		}
		if replacement, joined := e.pool.member(e.replacement); joined {
			return e.calledOff(now, replacement, err)
		}
		return e.refusal(err)
	case errors.Is(causeOf(err), logical.ErrPaused):
		return cmp.Or(e.pool.whyHeld(evacuationJob), e.pool.pausedError(rebuildJob))
	case errors.As(err, new(*logical.FilesError)):
		return e.refusal(err)
	case ctx.Err() != nil:
		return e.pool.interrupted("emptying " + string(name))
	}
	return fmt.Errorf("%w: see loris status %s, and run this command again to resume", err, e.pool.name)
}

// calledOff says how to go on from a replacement that has left both devices in the pool.
// If they shared a name, the new one has another by now.
func (e evacuation) calledOff(old, replacement logical.Device, cause error) error {
	next := fmt.Sprintf("take %s out with loris device remove %s %[1]s, and then try another device", replacement.Name, e.pool.name)
	if replacement.State != logical.Online {
		return fmt.Errorf("%s stays in pool %s with all its data, as its replacement has failed: %s", old.Name, e.pool.name, next)
	}
	return fmt.Errorf("%s stays in pool %s: %w: %s", old.Name, e.pool.name, causeOf(cause), next)
}

// causeOf returns what an unfinished replacement hides, or else the error itself.
func causeOf(err error) error {
	if unfinished, ok := errors.AsType[*logical.UnfinishedError](err); ok {
		return unfinished.Cause
	}
	return err
}

// refusal explains why a device stays, with the paths of the files that need it.
func (e evacuation) refusal(cause error) error {
	d := e.device
	files, ok := errors.AsType[*logical.FilesError](cause)
	if !ok {
		return fmt.Errorf("%s stays in pool %s: %w", d.Name, e.pool.name, cause)
	}
	var text strings.Builder
	for _, path := range e.volumes.paths(files.Files) {
		fmt.Fprintf(&text, "\n  %s", strings.ReplaceAll(path, "\n", `\n`))
	}
	if more := files.Count - len(files.Files); more > 0 {
		fmt.Fprintf(&text, "\n  and %d more", more)
	}
	switch giveUp := fmt.Sprintf("give that data up with loris device remove %s %s --force.", e.pool.name, d.Name); {
	case !files.Lost:
		text.WriteString("\nUse loris device replace, add a device first, or narrow their level with loris policy set --recursive.")
	case d.State != logical.Online:
		text.WriteString("\nBring it back with loris device online, or " + giveUp)
	default:
		text.WriteString("\nDelete or restore those files and run this command again, or " + giveUp)
	}
	return fmt.Errorf("%s stays in pool %s: %s:%s", d.Name, e.pool.name, files.Reason, text.String())
}

// endEvacuation drops the note of an evacuation, and reports whether there was one.
func endEvacuation(record *recordKeeper, name logical.DeviceName) (noted bool) {
	record.update(func(r *state.Record) {
		before := len(r.Departing)
		r.Departing = slices.DeleteFunc(r.Departing, func(n logical.DeviceName) bool { return sameName(n, name) })
		noted = len(r.Departing) < before
	})
	return noted
}
