package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/internal/daemon/members"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/log"
)

// RemoveDevice moves everything off a device, and takes it out of its pool.
type RemoveDevice struct {
	Name  logical.DeviceName
	Force bool // give up data that only an absent device has
}

func (RemoveDevice) needs() needs { return needs{write: true} }

func (r RemoveDevice) run(ctx context.Context, s *stack, watcher control.Watcher) (Status, error) {
	d, err := s.named(r.Name)
	if err == nil {
		err = s.depart(ctx, r.Name, d, func() error { return s.remove(ctx, d, r.Force, watcher) })
	} else if s.concludeDeparture(r.Name) {
		err = nil
	}
	if err != nil {
		return Status{}, err
	}
	return GetStatus{}.run(ctx, s, watcher)
}

// ReplaceDevice formats a device, and moves everything from another to it.
type ReplaceDevice struct {
	Name   logical.DeviceName
	Device spec.Device
	Force  bool // format a device that holds something
}

func (ReplaceDevice) needs() needs { return needs{write: true} }

func (r ReplaceDevice) run(ctx context.Context, s *stack, watcher control.Watcher) (Status, error) {
	resumed, err := r.resume(ctx, s, watcher)
	if !resumed {
		err = r.begin(ctx, s, watcher)
	}
	if err != nil {
		return Status{}, err
	}
	return GetStatus{}.run(ctx, s, watcher)
}

// resume carries on with a replacement whose new device has joined already.
func (r ReplaceDevice) resume(ctx context.Context, s *stack, watcher control.Watcher) (resumed bool, err error) {
	heir, ok := s.memberAt(state.HintFor(r.Device))
	if !ok || heir.State != logical.Online || heir.Leaving {
		return false, nil
	}
	// The pool renames a device whose name goes to its heir.
	old, ok := s.findDevice(func(d logical.Device) bool {
		return d.Leaving && (sameName(d.Name, r.Name) || sameName(d.Name, logical.DeviceName(fmt.Sprintf("%s~%.8s", r.Name, d.ID))))
	})
	if !ok {
		d, err := s.named(r.Name)
		return (err != nil || d.ID == heir.ID) && s.concludeDeparture(r.Name), nil
	}
	return true, s.depart(ctx, r.Name, old, func() error { return s.remove(ctx, old, false, watcher) })
}

func (r ReplaceDevice) begin(ctx context.Context, s *stack, watcher control.Watcher) error {
	if err := s.pool.WriteBack(); err != nil {
		return fmt.Errorf("cannot replace %s: %w: see loris status %s", r.Name, err, s.name)
	}
	old, err := s.named(r.Name)
	if err != nil {
		return err
	}
	batch, err := s.prepare([]spec.Device{r.Device}, old, r.Force)
	if err != nil {
		return err
	}
	if err := r.checkRoom(batch, old); err != nil {
		return errors.Join(err, batch.Undo())
	}
	logFirst := wantsLog(s.pool.Devices())
	if old.Class == physical.HDD {
		logFirst = old.Layout == log.Layout{}.Name()
	}
	candidates, err := s.format(ctx, batch, logFirst)
	if err != nil {
		return err
	}
	return s.depart(ctx, r.Name, old, func() error {
		return s.withdrawAfter(s.pool.Replace(ctx, old.Name, candidates[0], watcher.Progress), batch)
	})
}

// checkRoom foresees the pool's refusal, which would come after formatting.
func (r ReplaceDevice) checkRoom(batch *members.Batch, old logical.Device) error {
	room, err := batch.Room()
	need := old.Used
	if old.State != logical.Online {
		need += need / 64 // the figure leaves out the device's own structure
	}
	if err != nil || room >= min(need, old.Size) {
		return err
	}
	return fmt.Errorf("%s is too small: it would have room for %s, which is %s less than %s holds: "+
		"use a larger device, or add this one and remove %s",
		r.Device.Path, humanize.IBytes(uint64(room)), humanize.IBytes(uint64(need-room)), old.Name, old.Name)
}

func sameName(a, b logical.DeviceName) bool { return strings.EqualFold(string(a), string(b)) }

func (s *stack) named(name logical.DeviceName) (logical.Device, error) {
	if d, ok := s.findDevice(func(d logical.Device) bool { return sameName(d.Name, name) }); ok {
		return d, nil
	}
	var names []string
	for _, d := range s.pool.Devices() {
		names = append(names, string(d.Name))
	}
	return logical.Device{}, fmt.Errorf("pool %s has no device %q: use one of %s", s.name, name, strings.Join(names, ", "))
}

// remove takes a device out of the pool. If it is leaving already, the pool may
// get there first, and then no longer knows its name.
func (s *stack) remove(ctx context.Context, d logical.Device, force bool, watcher control.Watcher) error {
	err := s.pool.Remove(ctx, d.Name, force, watcher.Progress)
	if _, present := s.member(d.ID); !present && errors.Is(err, file.ErrInvalid) {
		return nil
	}
	return err
}

// depart runs the work that takes a device out of the pool. Its name is noted
// meanwhile, so that an interrupted command can be repeated even after the pool
// has finished the work by itself.
func (s *stack) depart(ctx context.Context, name logical.DeviceName, d logical.Device, work func() error) error {
	s.memo.update(func(r *state.Record) {
		if !slices.Contains(r.Departing, name) {
			r.Departing = append(r.Departing, name)
		}
	})
	err := work()
	if unfinished, ok := errors.AsType[*logical.UnfinishedError](err); ok && errors.As(unfinished.Cause, new(*logical.FilesError)) {
		err = unfinished.Cause
	}
	switch now, present := s.member(d.ID); {
	case !present && (err == nil || ctx.Err() != nil):
		s.concludeDeparture(name)
		s.memo.update(func(r *state.Record) { r.Forget(d.ID) })
		return nil //nolint:nilerr // The interruption came too late to matter.
	case err == nil: // it is missing, and has the only copy of something
		return nil
	case present && !now.Leaving:
		s.concludeDeparture(name)
		if errors.Is(err, context.Canceled) {
			return errNotBegun
		}
		return s.refusal(d, err)
	case errors.As(err, new(*logical.FilesError)):
		return s.refusal(d, err)
	case ctx.Err() != nil:
		return s.interrupted("emptying " + string(name))
	}
	return fmt.Errorf("%w: see loris status %s, and run this command again to resume", err, s.name)
}

// concludeDeparture drops the note of a departure, and reports whether there was one.
func (s *stack) concludeDeparture(name logical.DeviceName) (noted bool) {
	s.memo.update(func(r *state.Record) {
		before := len(r.Departing)
		r.Departing = slices.DeleteFunc(r.Departing, func(n logical.DeviceName) bool { return sameName(n, name) })
		noted = len(r.Departing) < before
	})
	return noted
}

// refusal explains why a device stays, with the paths of the files that need it.
func (s *stack) refusal(d logical.Device, cause error) error {
	files, ok := errors.AsType[*logical.FilesError](cause)
	if !ok {
		return fmt.Errorf("%s stays in pool %s: %w", d.Name, s.name, cause)
	}
	var text strings.Builder
	for _, path := range s.paths(files.Files) {
		fmt.Fprintf(&text, "\n  %s", strings.ReplaceAll(path, "\n", `\n`))
	}
	if more := files.Count - len(files.Files); more > 0 {
		fmt.Fprintf(&text, "\n  and %d more", more)
	}
	switch giveUp := fmt.Sprintf("give that data up with loris device remove %s %s --force.", s.name, d.Name); {
	case !files.Lost:
		text.WriteString("\nUse loris device replace, add a device first, or narrow their level with loris policy set --recursive.")
	case d.State != logical.Online:
		text.WriteString("\nBring it back with loris device online, or " + giveUp)
	default:
		text.WriteString("\nDelete or restore those files and run this command again, or " + giveUp)
	}
	return fmt.Errorf("%s stays in pool %s: %s:%s", d.Name, s.name, files.Reason, text.String())
}
