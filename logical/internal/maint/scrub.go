package maint

import (
	"cmp"
	"context"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
	"loris/physical"
)

// scrub reads every copy of everything, and repairs what it can.
type scrub struct {
	parts
	evacuator *evacuator
	auditor   auditor
	progress  func(done, total file.Block)
	total     file.Block
	done      physical.Scrubbed
}

// Scrub finishes the waiting work, and then scrubs the pool. A broken device is emptied
// and filled again.
func (s *Scheduler) Scrub(ctx context.Context, progress func(done, total file.Block)) (done physical.Scrubbed, err error) {
	sc := &scrub{parts: s.parts, evacuator: &s.evacuator, progress: progress}
	sc.auditor = auditor{parts: s.parts, disputed: map[chunk.ID]bool{}}
	restored := s.Restored()
	repair := func(context.Context) error { return s.Repair() }
	// A broken device is emptied last, once it has helped to repair the others.
	for _, phase := range []func(context.Context) error{s.Settle, sc.devices, sc.pages, sc.chunks, repair, sc.emptyBroken, s.Settle} {
		err = phase(ctx)
		if err != nil {
			break
		}
	}
	sc.done.Repaired += s.Restored() - restored
	return sc.done, err
}

func (s *scrub) count(more physical.Scrubbed) {
	s.done.Checked += more.Checked
	s.done.Repaired += more.Repaired
	s.progress(s.done.Checked, s.total)
}

// follow runs a step in a Tx until its cursor, which begins as nil, is nil again.
func (s *scrub) follow(ctx context.Context, step func(tx *txn.Tx, cursor []byte) []byte) error {
	for cursor := []byte(nil); ; {
		err := s.m.Update(txn.Options{}, func(tx *txn.Tx) error {
			cursor = step(tx, cursor)
			return nil
		})
		err = cmp.Or(err, ctx.Err())
		if err != nil || cursor == nil {
			return err
		}
	}
}

// devices scrubs the labels, the records and the modules' own structures.
func (s *scrub) devices(ctx context.Context) error {
	v := s.m.Devices.View()
	for n := range v.Online.All() {
		s.total += v.Device(n).Usage.Used
	}
	for n := range v.Online.All() {
		err := s.follow(ctx, func(tx *txn.Tx, cursor []byte) []byte {
			if !tx.Devices.View().Online.Has(n) {
				return nil
			}
			if cursor == nil {
				s.count(physical.Scrubbed{Repaired: file.Block(tx.Devices.RepairLabels(n))})
			}
			next, done := tx.Devices.Scrub(n, cursor)
			s.count(done)
			return next
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// pages reads every copy of the index, and has the damaged pages written anew.
func (s *scrub) pages(ctx context.Context) error {
	return s.follow(ctx, func(tx *txn.Tx, cursor []byte) []byte {
		next, done := tx.Metadata.Scrub(tx.Index, cursor)
		s.count(done)
		return next
	})
}

// chunks reads every piece, compares copies and parity, and repairs the bad rows.
func (s *scrub) chunks(ctx context.Context) error {
	if err := s.auditor.recall(); err != nil {
		return err
	}
	var in devset.Inspector
	throttle, end := s.mover.Throttle(mover.Normal), s.m.NextNumber()
	limit := throttle.NextStep(ctx)
	err := s.m.Index.Lenient().Placements(chunk.ID{}, func(pl *chunk.Placement) error {
		if pl.ID.Stream >= end {
			return index.Stop
		}
		in.Add(s.m.Devices.View(), pl)
		if in.Blocks() < limit && in.Chunks() < s.m.Limits.MoveChunks {
			return nil
		}
		start := time.Now()
		err := s.inspect(ctx, &in)
		throttle.Rest(ctx, start)
		limit = throttle.NextStep(ctx)
		return err
	})
	if err != nil {
		return err
	}
	if err := s.inspect(ctx, &in); err != nil {
		return err
	}
	return s.auditor.listDisputes()
}

func (s *scrub) inspect(ctx context.Context, in *devset.Inspector) (err error) {
	s.count(physical.Scrubbed{Checked: in.Blocks()})
	run := s.mover.Start(ctx, mover.Options{Pace: mover.Urgent, Counted: true})
	for _, found := range in.Run(s.m.Devices) {
		var outvoted []chunk.Piece
		outvoted, err = s.auditor.outvoted(found)
		if err != nil {
			break
		}
		if len(found.Bad)+len(outvoted) == 0 && found.Lost.Empty() {
			continue
		}
		err = run.Add(found.ID, placer.Repair(found.Bad, outvoted))
		if err != nil {
			break
		}
	}
	done, err := run.Finish(err)
	s.count(physical.Scrubbed{Repaired: done.Written})
	return cmp.Or(err, ctx.Err())
}

// emptyBroken empties the devices that have lost their own records, so that they can be
// filled again.
func (s *scrub) emptyBroken(ctx context.Context) error {
	if err := s.m.Update(txn.Options{}, nil); err != nil { // which faults what has failed
		return err
	}
	v := s.m.Devices.View()
	for n := range (v.Staying & v.Where(isBrokenAndPresent)).All() {
		if err := s.empty(ctx, v.Device(n)); err != nil {
			return err
		}
	}
	return nil
}

func isBrokenAndPresent(d *devset.DeviceView) bool {
	return d.State == devset.Broken && d.Member != nil
}

func (s *scrub) empty(ctx context.Context, d *devset.DeviceView) error {
	if err := s.m.Begin(ctx); err != nil {
		return err
	}
	salvage := &scan{from: d.Number.Set(), plan: placer.Salvage(d.Number)}
	for more := true; more; {
		var err error
		more, err = s.evacuator.scanStep(ctx, salvage)
		if err != nil {
			return err
		}
	}
	if err := s.m.SpreadMetadata(ctx); err != nil {
		return err
	}
	// Its blocks may be reused only once no record needs them.
	if err := s.m.Checkpoint(); err != nil {
		return err
	}
	if s.m.Index.Totals().Held[d.Number] > 0 {
		s.m.Log.Error("a broken device holds data that has nowhere to go", "device", d.Name, "cause", salvage.Skipped)
		return nil
	}
	s.count(physical.Scrubbed{Repaired: salvage.Written})
	return s.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if v := tx.Devices.View(); !v.Has(d) || !isBrokenAndPresent(v.Device(d.Number)) {
			return nil
		}
		return tx.Empty(d.Number)
	})
}
