package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/log"
)

func replaceDevice(ctx context.Context, s *stack, r api.ReplaceDevice, watcher control.Watcher) (api.Status, error) {
	resumed, err := resumeReplacement(ctx, s, r, watcher)
	if !resumed {
		err = beginReplacement(ctx, s, r, watcher)
	}
	if err != nil {
		return api.Status{}, err
	}
	return describePool(s, watcher), nil
}

// resumeReplacement carries on with a replacement whose new device has joined already.
func resumeReplacement(ctx context.Context, s *stack, r api.ReplaceDevice, watcher control.Watcher) (resumed bool, err error) {
	replacement, ok := s.devices.memberAt(state.HintFor(r.Device))
	if !ok || replacement.State != logical.Online || replacement.Leaving {
		return false, nil
	}
	old, ok := s.pool.findDevice(func(d logical.Device) bool {
		return d.Leaving && (sameName(d.Name, r.Name) || sameName(d.FormerName, r.Name))
	})
	if !ok {
		d, err := s.pool.named(r.Name)
		if err == nil && d.ID != replacement.ID {
			return false, nil
		}
		return endEvacuation(s.record, r.Name), nil
	}
	return true, newEvacuation(s, r.Name, old).inFavourOf(replacement.ID).remove(ctx, false, watcher)
}

func beginReplacement(ctx context.Context, s *stack, r api.ReplaceDevice, watcher control.Watcher) error {
	if err := s.pool.WriteBack(); err != nil {
		return fmt.Errorf("cannot replace %s: %w: see loris status %s", r.Name, err, s.pool.name)
	}
	old, err := s.pool.named(r.Name)
	if err != nil {
		return err
	}
	in, err := newIntake(s.devices, []spec.Device{r.Device}, old, r.Force)
	if err != nil {
		return err
	}
	if err := checkRoom(s.pool, r, in.batch, old); err != nil {
		return errors.Join(err, in.batch.Undo())
	}
	logFirst := wantsLog(s.pool.Devices())
	if old.Class == physical.HDD {
		logFirst = old.Layout == log.Layout{}.Name()
	}
	candidates, err := in.format(ctx, logFirst)
	if err != nil {
		return err
	}
	return newEvacuation(s, r.Name, old).inFavourOf(candidates[0].Member.Label().Device).run(ctx, func() error {
		err := s.pool.Replace(ctx, old.Name, candidates[0], watcher.Progress)
		return in.withdrawAfter(err)
	})
}

// checkRoom refuses a device that is too small, before it is formatted.
func checkRoom(pool *namedPool, r api.ReplaceDevice, batch *members.Batch, old logical.Device) error {
	need, err := pool.ReplacementSize(old.Name)
	if err != nil {
		return err
	}
	room, err := batch.Room()
	if err != nil || room >= need {
		return err
	}
	return fmt.Errorf("%s is too small: it would have room for %s, which is %s less than %s holds: "+
		"use a larger device, or add this one and remove %s",
		r.Device.Path, humanize.IBytes(uint64(room)), humanize.IBytes(uint64(need-room)), old.Name, old.Name)
}
