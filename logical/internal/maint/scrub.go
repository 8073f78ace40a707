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

const (
	// A scrub takes a checkpoint for its cursor after each saveShare of the pool, but not
	// before it has read leastSaved; and at least every saveEvery.
	saveShare             = 16
	leastSaved file.Block = 256 * chunk.Blocks
	saveEvery             = 30 * time.Second
)

// scrubJob reads every copy of everything, and repairs what it can.
type scrubJob struct {
	*scrubber
	result
	at       scrubCursor
	stored   []byte // the cursor, as the gauge has it; nil if there is no scrub
	lastSave mark
	auditor  auditor
	throttle *mover.Throttle

	// The places within the phases, which a restart forgets.
	left    chunk.Devices // whose modules are yet to be scrubbed or emptied
	modules [chunk.MaxDevices][]byte
	page    []byte
	in      devset.Inspector
	salvage *scan
}

func (sc *scrubber) newJob(g *gauge, _ bool) job {
	j := &scrubJob{scrubber: sc, stored: g.current().cursor, throttle: sc.mover.Throttle(mover.Normal), left: chunk.AllDevices}
	if j.stored == nil {
		return j
	}
	var err error
	j.at, err = decodeScrubCursor(j.stored)
	if err != nil {
		sc.m.Log.Warn("the scrub begins again", "cause", err)
		j.at = scrubCursor{end: sc.m.NextNumber()}
	}
	j.auditor = auditor{parts: sc.parts, disputed: map[chunk.ID]bool{}}
	j.lastSave = mark{time.Now(), j.at.Checked}
	g.restart(j.at.Checked)
	g.expect(max(0, sc.total()-j.at.Checked))
	return j
}

func (j *scrubJob) Step(ctx context.Context) (more bool, err error) {
	if j.stored == nil {
		return false, nil
	}
	phases := [...]func(context.Context) (bool, error){scrubDevices: j.devices, scrubPages: j.pages, scrubChunks: j.chunks, scrubBroken: j.emptyBroken}
	more, err = phases[j.at.phase](ctx)
	switch {
	case err != nil:
		return false, err
	case !more && j.at.phase == scrubBroken:
		j.finish()
		return false, nil
	case !more:
		j.at.phase++
		j.left = chunk.AllDevices
	case j.at.phase < scrubChunks: // a restart repeats the whole phase
		return true, nil
	}
	return true, j.keepPlace()
}

// keepPlace moves the cursor. Only memory knows of disputes until the end, so the cursor
// stays before the first one.
func (j *scrubJob) keepPlace() error {
	if len(j.auditor.disputed) > 0 && j.at.phase == scrubChunks {
		return nil
	}
	next := j.at.encode()
	if j.gauge.moveCursor(j.stored, next) {
		j.stored = next
	}
	if j.at.Checked-j.lastSave.done < max(leastSaved, j.total()/saveShare) && time.Since(j.lastSave.at) < saveEvery {
		return nil
	}
	j.lastSave = mark{time.Now(), j.at.Checked}
	return j.save(j.gauge, true)
}

func (j *scrubJob) finish() {
	if j.gauge.moveCursor(j.stored, nil) {
		j.note(true, nil) // a device that was emptied is to be filled
		j.ended(j.at.Scrubbed)
	}
}

func (j *scrubJob) count(more physical.Scrubbed) {
	j.at.Checked += more.Checked
	j.at.Repaired += more.Repaired
	j.gauge.advance(more.Checked)
}

// devices scrubs the labels, the records and the modules' own structures.
func (j *scrubJob) devices(context.Context) (more bool, err error) {
	err = j.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		j.left &= tx.Devices.View().Online
		for n := range j.left.All() {
			if j.modules[n] == nil {
				j.count(physical.Scrubbed{Repaired: file.Block(tx.Devices.RepairLabels(n))})
			}
			next, done := tx.Devices.Scrub(n, j.modules[n])
			j.count(done)
			j.modules[n] = next
			if next == nil {
				j.left &^= n.Set()
			}
			break
		}
		return nil
	})
	return j.left != 0, err
}

// pages reads every copy of the index, and has the damaged pages written anew.
func (j *scrubJob) pages(context.Context) (more bool, err error) {
	err = j.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		var done physical.Scrubbed
		j.page, done = tx.Metadata.Scrub(tx.Index, j.page)
		j.count(done)
		return nil
	})
	return j.page != nil, err
}

// chunks reads every piece, compares copies and parity, and repairs the bad rows.
func (j *scrubJob) chunks(ctx context.Context) (more bool, err error) {
	if j.auditor.unsettled == nil {
		if err := j.auditor.recall(); err != nil {
			return false, err
		}
	}
	limit, next := j.throttle.NextStep(ctx), j.at.from
	defer j.throttle.Rest(ctx, time.Now())
	err = j.m.Index.Lenient().Placements(j.at.from, func(pl *chunk.Placement) error {
		if pl.ID.Stream >= j.at.end {
			return index.Stop
		}
		if j.in.Blocks() >= limit || j.in.Chunks() >= j.m.Limits.MoveChunks {
			next, more = pl.ID, true
			return index.Stop
		}
		j.in.Add(j.m.Devices.View(), pl)
		return nil
	})
	if err != nil {
		return false, err
	}
	if err := j.inspect(ctx, &j.in); err != nil {
		return false, err
	}
	j.at.from = next
	if more {
		return true, nil
	}
	if err := j.auditor.listDisputes(); err != nil {
		return false, err
	}
	return false, j.scheduler.Repair()
}

func (j *scrubJob) inspect(ctx context.Context, in *devset.Inspector) (err error) {
	j.count(physical.Scrubbed{Checked: in.Blocks()})
	run := j.mover.Start(ctx, mover.Options{Pace: mover.Urgent, Counted: true})
	for _, found := range in.Run(j.m.Devices) {
		var outvoted []chunk.Piece
		outvoted, err = j.auditor.outvoted(found)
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
	j.count(physical.Scrubbed{Repaired: done.Written})
	return cmp.Or(err, ctx.Err())
}

// emptyBroken empties the devices that have lost their own records, so that they can be
// filled again.
func (j *scrubJob) emptyBroken(ctx context.Context) (more bool, err error) {
	if err := j.m.Update(txn.Options{}, nil); err != nil { // which faults what has failed
		return false, err
	}
	v := j.m.Devices.View()
	j.left &= v.Staying & v.Where(isBrokenAndPresent)
	for n := range j.left.All() {
		more, err = j.empty(ctx, v.Device(n))
		if !more {
			j.left, j.salvage = j.left&^n.Set(), nil
		}
		return true, err
	}
	return false, nil
}

func isBrokenAndPresent(d *devset.DeviceView) bool {
	return d.State == devset.Broken && d.Member != nil
}

func (j *scrubJob) empty(ctx context.Context, d *devset.DeviceView) (more bool, err error) {
	if j.salvage == nil || j.salvage.from != d.Number.Set() {
		if err := j.m.Begin(ctx); err != nil {
			return false, err
		}
		j.salvage = &scan{from: d.Number.Set(), plan: placer.Salvage(d.Number), gauge: new(gauge)}
	}
	more, err = j.scheduler.evacuator.scanStep(ctx, j.salvage)
	if more || err != nil {
		return more, err
	}
	if err := j.m.SpreadMetadata(ctx); err != nil {
		return false, err
	}
	// Its blocks may be reused only once no record needs them.
	if err := j.m.Checkpoint(); err != nil {
		return false, err
	}
	if j.m.Index.Totals().Held[d.Number] > 0 {
		j.m.Log.Error("a broken device holds data that has nowhere to go", "device", d.Name, "cause", j.salvage.Skipped)
		return false, nil
	}
	j.count(physical.Scrubbed{Repaired: j.salvage.Written})
	return false, j.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if v := tx.Devices.View(); !v.Has(d) || !isBrokenAndPresent(v.Device(d.Number)) {
			return nil
		}
		return tx.Empty(d.Number)
	})
}
