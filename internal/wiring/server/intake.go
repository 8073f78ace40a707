package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/members"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/log"
)

// intake takes a batch of new devices into a pool: it checks them, formats them, and
// undoes that if the pool does not take them.
type intake struct {
	devices *roster
	batch   *members.Batch
}

// errNotBegun ends a change of devices that was interrupted before the pool took it on.
var errNotBegun = errors.New("interrupted: the pool has not changed; run this command again to begin anew")

// newIntake checks new devices. One may take the name and the path of the device
// that it replaces.
func newIntake(present *roster, devices []spec.Device, replaced logical.Device, force bool) (intake, error) {
	pool := present.pool
	if health, _ := pool.Health(); health.Stopped != nil {
		return intake{}, fmt.Errorf("pool %s has stopped writing: %w: check its devices, and mount it again", pool.name, health.Stopped)
	}
	for _, d := range devices {
		if err := present.checkOutside(d.Path); err != nil {
			return intake{}, err
		}
		// Not even force formats what the pool may be waiting for.
		switch m, ok := present.memberAt(state.HintFor(d)); {
		case !ok:
		case isAway(m.State) && m.ID != replaced.ID:
			return intake{}, fmt.Errorf("%s is %s, a %s device of pool %s: bring it back with loris device online %s %s",
				d.Path, m.Name, m.State, pool.name, pool.name, d.Path)
		case !isAway(m.State) && (!force || present.holds(m, d.Path)):
			return intake{}, fmt.Errorf("%s is in use as %s of pool %s, or is a copy of it: choose another device; only a copy can be formatted with --force",
				d.Path, m.Name, pool.name)
		}
	}
	batch, err := members.Prepare(devices, pool.Devices(), replaced.Name, force)
	if err != nil {
		return intake{}, err
	}
	if err := present.disks.checkApart(devices, pool.Devices()); err != nil {
		return intake{}, errors.Join(err, batch.Undo())
	}
	if err := batch.EncryptWith(present.keys.ring); err != nil {
		return intake{}, errors.Join(err, batch.Undo())
	}
	return intake{present, batch}, nil
}

// format readies the batch for the pool, or undoes it. The paths are remembered
// before the devices join, so that they are found after a crash.
func (in intake) format(ctx context.Context, logFirst bool) (candidates []logical.Candidate, err error) {
	pool := in.devices.pool
	if ctx.Err() == nil {
		candidates, err = in.batch.Format(pool.Label().Pool, in.devices.handles.labelName(pool.name), logFirst)
	}
	if err == nil && ctx.Err() != nil {
		err = errNotBegun
	}
	if err != nil {
		return nil, errors.Join(err, in.batch.Undo())
	}
	in.devices.remember(in.batch.Hints()...)
	for _, c := range candidates {
		in.devices.handles.keep(c.Member)
	}
	return candidates, nil
}

// withdrawAfter undoes the formatted batch if an error kept it out of the pool. It
// goes by membership, not by the kind of error: a member must never be erased.
func (in intake) withdrawAfter(cause error) error {
	hints := in.batch.Hints()
	if _, joined := in.devices.pool.member(hints[0].ID); joined || cause == nil {
		in.devices.keys.catchUp() // they may have changed since the batch was formatted
		return cause
	}
	in.devices.record.update(func(r *state.Record) {
		for _, hint := range hints {
			r.Forget(hint.ID)
		}
	})
	return errors.Join(cause, in.batch.Undo())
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
