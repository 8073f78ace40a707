package maint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/metastore"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// evacuator empties the devices that are to leave the pool.
type evacuator struct {
	parts
	rebalancer *rebalancer
	rebuild    *gauge
}

// Evacuate makes a pass for the sake of a device that is being evacuated, and tells
// progress of the blocks that it sends. If the device is still in the pool afterwards,
// stalled says why.
func (s *Scheduler) Evacuate(ctx context.Context, d *devset.DeviceView, progress func(sent file.Block)) (stalled, err error) {
	var telling sync.Mutex
	for _, p := range []priority{rebuilding, evacuating} {
		defer s.gauge(p).watch(func(sent, _, _ file.Block) {
			telling.Lock()
			defer telling.Unlock()
			progress(sent)
		})()
	}
	s.gauge(evacuating).lift(paused)
	if s.evacuator.waitsForRebuild() {
		s.gauge(rebuilding).lift(paused)
	}
	last := settling
	if s.started.Load() { // the background sees to the rest
		last = evacuating
	}
	if err := s.pass(ctx, last, true); err != nil {
		return nil, err
	}
	v := s.m.Devices.View()
	if !v.Has(d) {
		return nil, nil
	}
	if v.Staying.Has(d.Number) {
		return cmp.Or(v.Device(d.Number).Kept, mover.ErrUndone), nil
	}
	if s.gauge(evacuating).current().hold == paused || s.evacuator.waitsForRebuild() {
		return ErrPaused, nil
	}
	return cmp.Or(s.Stalled(), mover.ErrUndone), nil
}

// CallOff puts those of some devices that are being evacuated back in use. What has been
// moved stays where it is.
func (s *Scheduler) CallOff(among chunk.Devices) error {
	defer s.wake()
	err := s.m.Update(txn.Command(), func(tx *txn.Tx) error {
		v := tx.Devices.View()
		if among&v.All&^v.Staying == 0 {
			return fmt.Errorf("%w: no such device is being removed or replaced", file.ErrInvalid)
		}
		for n := range (among & v.All &^ v.Staying).All() {
			s.m.Log.Info("a device stays, as its removal was called off", "device", v.Device(n).Name)
			tx.Devices.Keep(n, ErrCancelled)
		}
		tx.DevicesChanged()
		return nil
	})
	if err != nil {
		return err
	}
	_, others := s.evacuator.backlog()
	s.gauge(evacuating).change(func(k *kept) {
		if !others {
			*k = kept{}
		}
	})
	return s.save(s.gauge(evacuating), true)
}

func (s *Scheduler) callOffAll() error { return s.CallOff(chunk.AllDevices) }

func (e *evacuator) backlog() (left file.Block, waiting bool) {
	v := e.m.Devices.View()
	return e.held(v.All &^ v.Staying), v.All != v.Staying
}

// waitsForRebuild reports whether a dead device's data waits for a rebuild that is paused.
func (e *evacuator) waitsForRebuild() bool {
	return e.rebuild.current().hold == paused && e.held(e.deadAndLeaving()) > 0
}

func (e *evacuator) newJob(g *gauge, _ bool) job { return &evacuateJob{evacuator: e, gauge: g} }

// held returns the blocks of data on some devices.
func (p parts) held(among chunk.Devices) (blocks file.Block) {
	totals := p.m.Index.Totals()
	for n := range among.All() {
		blocks += totals.Held[n]
	}
	return blocks
}

// evacuateJob scans for the evacuating devices' data until they are empty, or a scan
// gets no further.
type evacuateJob struct {
	*evacuator
	result
	gauge *gauge
	from  chunk.Devices // that the scan empties
	scan  *scan
}

func (j *evacuateJob) Close() { j.scan.close() }

func (j *evacuateJob) Step(ctx context.Context) (more bool, err error) {
	if j.scan == nil {
		v := j.m.Devices.View()
		if v.All == v.Staying || j.waitsForRebuild() {
			return false, nil
		}
		expendable := v.Where(func(d *devset.DeviceView) bool { return d.Expendable })
		j.from = v.All &^ v.Staying
		j.scan = j.scanOf(j.from, placer.Rebuild(expendable), j.gauge)
		j.gauge.expect(j.held(j.from))
	}
	if j.held(j.from) > 0 {
		more, err = j.scan.step(ctx)
	}
	if more || err != nil {
		return more, err
	}
	done := j.scan.Outcome
	j.scan.close()
	j.scan = nil
	progressed, err := j.conclude(ctx, done)
	j.note(progressed, nil)
	if !progressed {
		j.note(false, done.Skipped)
	}
	return progressed, err
}

// conclude follows a scan. It lets the empty devices go, and reports whether another
// scan may get further.
func (j *evacuateJob) conclude(ctx context.Context, done mover.Outcome) (progressed bool, err error) {
	before := j.m.Devices.View().All
	if err := j.m.SpreadMetadata(ctx); err != nil {
		return false, err
	}
	if done.Skipped == nil || errors.Is(done.Skipped, file.ErrCorrupt) { // all that can be copied has been
		progressed, err = j.handOver(j.from)
		if err != nil {
			return false, err
		}
	}
	if err := j.removeEmpty(); err != nil {
		return false, err
	}
	v := j.m.Devices.View()
	if progressed || done.Chunks > 0 || v.All != before {
		return true, nil
	}
	if lost := j.m.Index.LostPages(); len(lost) > 0 {
		j.note(false, fmt.Errorf("part of the metadata is %w (%s)", file.ErrCorrupt, lost[0].Error()))
		return false, nil
	}
	if done.Skipped == nil && v.All != v.Staying && j.m.Metadata.Published().Scattered {
		done.Skipped = errNoRoomForMetadata
	}
	if !errors.Is(done.Skipped, file.ErrNoSpace) {
		return false, nil
	}
	if moved, err := j.rebalancer.round(); moved || err != nil {
		return moved, err
	}
	j.note(false, done.Skipped)
	return false, j.callOff(done.Skipped)
}

// handOver ends the replacements, whose new devices have been given everything. Only once
// that is durable on those do the old devices stop keeping it.
func (e *evacuator) handOver(scanned chunk.Devices) (ended bool, err error) {
	if e.m.Devices.View().Replaced == 0 {
		return false, nil
	}
	err = e.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		if err := tx.Checkpoint(); err != nil {
			return err
		}
		for n := range (tx.Devices.View().Replaced & scanned).All() {
			tx.Devices.HandOver(n)
			tx.Metadata.DevicesChanged()
			ended = true
		}
		return nil
	})
	return ended, err
}

// callOff puts the evacuating devices back in use, if they work.
func (e *evacuator) callOff(why error) error {
	return e.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		v := tx.Devices.View()
		for n := range (v.Online &^ v.Staying).All() {
			e.m.Log.Warn("a device stays, as its data has nowhere to go", "device", v.Device(n).Name, "cause", why)
			tx.Devices.Keep(n, why)
			tx.Metadata.DevicesChanged()
		}
		return nil
	})
}

// removeEmpty takes the evacuating devices that hold nothing out of the pool, and erases them.
func (e *evacuator) removeEmpty() error {
	var removed []*devset.DeviceView
	err := e.m.Update(txn.Options{}, func(tx *txn.Tx) (err error) {
		removed, err = takeOutEmpty(tx)
		return err
	})
	for _, d := range removed {
		e.m.Erase(d)
	}
	return err
}

func takeOutEmpty(tx *txn.Tx) (removed []*devset.DeviceView, err error) {
	v := tx.Devices.View()
	for n := range (v.All &^ v.Staying).All() {
		if tx.Totals().Held[n] > 0 {
			continue
		}
		if err := tx.Metadata.Write(); err != nil {
			return removed, err
		}
		if pages, err := metastore.PagesOn(tx.Index, n); err != nil || !pages.Empty() {
			tx.Metadata.DevicesChanged()
			continue
		}
		d, err := tx.Remove(n)
		if err != nil {
			return removed, err
		}
		removed = append(removed, d)
	}
	return removed, nil
}
