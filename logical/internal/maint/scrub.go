package maint

import (
	"context"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/stripe"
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
	at        scrubCursor
	stored    []byte // the cursor, as the gauge has it; nil if there is no scrub
	lastSave  mark
	auditor   auditor
	inspector devset.Inspector
	printer   *stripe.Printer

	throttle  *mover.Throttle
	stepLimit file.Block // of the present step

	// The places within the phases, which a restart forgets.
	left     chunk.Devices // whose modules are yet to be scrubbed or emptied
	modules  [chunk.MaxDevices][]byte
	page     []byte
	window   *scrubWindow
	salvage  *scan
	salvaged chunk.Device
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
		j.at = newScrubCursor(sc.m.NextNumber())
	}
	j.auditor = auditor{parts: sc.parts, disputed: map[chunk.ID]bool{}}
	j.printer, j.lastSave = stripe.NewPrinter(), mark{time.Now(), j.at.Checked}
	g.restart(j.at.Checked)
	g.expect(max(0, sc.total()-j.at.Checked))
	return j
}

func (j *scrubJob) Close() { j.salvage.close() }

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

// pace begins a step that reads, and returns what ends it.
func (j *scrubJob) pace(ctx context.Context) (rest func()) {
	j.stepLimit = j.throttle.NextStep(ctx)
	start := time.Now()
	return func() { j.throttle.Rest(ctx, start) }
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
	if j.salvage == nil || j.salvaged != d.Number {
		j.salvage.close()
		if err := j.m.Begin(ctx); err != nil {
			return false, err
		}
		j.salvage, j.salvaged = j.scanOf(d.Number.Set(), placer.Salvage(d.Number), new(gauge)), d.Number
	}
	more, err = j.salvage.step(ctx)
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
