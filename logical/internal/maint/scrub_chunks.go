package maint

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
	"loris/physical"
)

const (
	// In an idle pool, a step lets each device make so many sweeps, as far as its time allows.
	idleSweeps = 16
	stepTime   = time.Second
)

// chunks reads every piece, compares copies and parity, and repairs the bad rows.
func (j *scrubJob) chunks(ctx context.Context) (more bool, err error) {
	if j.auditor.unsettled == nil {
		if err := j.auditor.recall(); err != nil {
			return false, err
		}
	}
	if j.window == nil || j.window.devices != j.deviceSets() {
		j.window = newScrubWindow(j.parts, j.at)
	}
	defer j.pace(ctx)()
	w := j.window
	if grew, err := w.grow(); grew || err != nil {
		return true, err
	}
	if !w.sorted {
		w.sort()
	}
	if w.busy() != 0 {
		return true, j.sweep(ctx)
	}
	if len(w.awkward) > 0 {
		found, err := j.inspect(ctx, w.awkward)
		w.awkward, w.awkwardBlocks = w.awkward[found.chunks:], w.awkwardBlocks+found.blocks
		j.gauge.advance(found.blocks)
		return true, err
	}
	j.window = nil
	j.at.Checked += w.awkwardBlocks
	if w.leave(&j.at) {
		return true, nil
	}
	if err := j.auditor.listDisputes(); err != nil {
		return false, err
	}
	return false, j.scheduler.Repair()
}

// swept is what a device has read in one step.
type swept struct {
	passed []stop
	failed []*sweptChunk
	cause  error // of a failure that is the device's fault
}

// sweep has all devices read on, and judges the chunks that are then complete.
func (j *scrubJob) sweep(ctx context.Context) error {
	w, v := j.window, j.m.Devices.View()
	var outcomes [chunk.MaxDevices]swept
	devset.Together(w.busy()&v.Online, func(n chunk.Device) { outcomes[n] = j.sweepDevice(ctx, v.Device(n)) })
	suspects, checked, err := j.judge(outcomes[:])
	var blamed chunk.Devices
	for len(suspects) > 0 && err == nil {
		var found inspected
		found, err = j.inspect(ctx, suspects)
		suspects, blamed = suspects[found.chunks:], blamed|found.bad
	}
	if err != nil {
		return err
	}
	for n := range (v.Online &^ blamed).All() { // an error that does not come again counts too
		j.m.Devices.CountBadRead(v.Device(n), 1, outcomes[n].cause)
	}
	j.at.Checked += checked
	w.mark(&j.at)
	return nil
}

func (j *scrubJob) sweepDevice(ctx context.Context, d *devset.DeviceView) (s swept) {
	stops, arena, began := j.window.stops[d.Number], j.m.Codec.NewArena(), time.Now()
	for sweeps, more := 0, true; more; sweeps++ {
		rest := stops[len(s.passed):]
		n := d.SweepLen(len(rest), min(j.stepLimit, devset.SweepBlocks), func(i int) *physical.Extent { return rest[i].Extent })
		j.read(d, rest[:n], arena, &s)
		arena.Release()
		s.passed = stops[:len(s.passed)+n]
		more = n < len(rest) && sweeps+1 < idleSweeps && j.throttle.Undisturbed() && time.Since(began) < stepTime && ctx.Err() == nil
	}
	j.window.stops[d.Number] = stops[len(s.passed):]
	return s
}

// read adds some stops of a device to their fingerprints.
func (j *scrubJob) read(d *devset.DeviceView, stops []stop, arena *stripe.Arena, s *swept) {
	reads, scratch := make([]physical.ExtentRead, len(stops)), arena.Block()
	var blocks file.Block
	for i, at := range stops {
		reads[i] = physical.ExtentRead{Extent: at.Extent, Blocks: make([][]byte, at.Span.Len())}
		for k := range reads[i].Blocks {
			reads[i].Blocks[k] = arena.Block()
		}
		blocks += at.Span.Len()
	}
	d.Sweep(reads)
	for i, at := range stops {
		if err := reads[i].Err; err != nil {
			s.failed = append(s.failed, at.chunk)
			if !errors.Is(err, file.ErrNotFound) {
				s.cause = err
			}
			continue
		}
		for k, block := range reads[i].Blocks {
			row := int(at.Span.Start%chunk.Blocks) + k
			j.printer.Add(&at.chunk.prints[at.source].Fingerprint, at.chunk.Coding, row, block, scratch)
		}
	}
	j.gauge.advance(blocks)
}

// judge returns the chunks that need a closer look, as a read of them has failed or their
// pieces disagree. That may also be since they have changed. It counts all that it has judged.
func (j *scrubJob) judge(outcomes []swept) (suspects []chunk.ID, checked file.Block, err error) {
	for _, s := range outcomes {
		for _, c := range s.failed {
			if c.stops > 0 {
				c.stops, suspects, checked = 0, append(suspects, c.ID), checked+c.blocks
			}
		}
	}
	for _, s := range outcomes {
		for _, at := range s.passed {
			c := at.chunk
			if c.stops != 1 {
				c.stops = max(0, c.stops-1)
				continue
			}
			c.stops, checked = 0, checked+c.blocks
			agree, err := j.m.Codec.Agree(c.Placement, c.prints)
			if err != nil {
				return nil, 0, err
			}
			if !agree {
				suspects = append(suspects, c.ID)
			}
		}
	}
	slices.SortFunc(suspects, chunk.ID.Compare)
	return suspects, checked, nil
}

// inspected is what an inspection went through.
type inspected struct {
	chunks int
	blocks file.Block
	bad    chunk.Devices // that have had errors counted
}

// inspect reads all pieces of the first of some chunks together, as those are now, and
// repairs them.
func (j *scrubJob) inspect(ctx context.Context, ids []chunk.ID) (found inspected, err error) {
	in := &j.inspector
	for ; found.chunks < min(len(ids), j.m.Limits.MoveChunks) && in.Blocks() < j.stepLimit; found.chunks++ {
		pl, err := j.m.Index.Placement(ids[found.chunks])
		if err != nil && !index.IsDamage(err) {
			return found, err
		}
		if pl != nil {
			in.Add(j.m.Devices.View(), pl)
		}
	}
	found.blocks = in.Blocks()
	run := j.mover.Start(ctx, mover.Options{Pace: mover.Urgent, Counted: true})
	for _, c := range in.Run(j.m.Devices) {
		found.bad |= c.Blamed
		if err == nil {
			err = j.repair(run, c)
		}
	}
	done, err := run.Finish(err)
	j.count(physical.Scrubbed{Repaired: done.Written})
	return found, cmp.Or(err, ctx.Err())
}

func (j *scrubJob) repair(run *mover.Run, c devset.Inspection) error {
	outvoted, err := j.auditor.outvoted(c)
	if err != nil || len(c.Bad)+len(outvoted) == 0 && c.Lost.Empty() {
		return err
	}
	return run.Add(c.ID, placer.Repair(c.Bad, outvoted))
}
