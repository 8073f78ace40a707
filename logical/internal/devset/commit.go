package devset

import (
	"maps"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/physical"
)

// compactSteps bounds the compaction that one commit waits for.
const compactSteps = 16

// Free has rows of an online device freed in the next checkpoint.
//
// They could not be reused sooner anyway. And freeing can use up a module's
// reserve, so on a full pool it must come after the index has been written.
func (s *Set) Free(n chunk.Device, region chunk.Region, rows chunk.Bits) {
	s.changes.Add(1)
	d := s.devices[n]
	d.setFrees(region, d.frees[region].Or(rows))
	if len(d.frees) > s.config.Limits.DeferredFrees {
		s.config.Notifier.CheckpointDue.Send()
	}
}

// FreesFull reports whether a device has all the deferred frees that one checkpoint takes.
func (s *Set) FreesFull() bool {
	for d := range s.each(chunk.AllDevices) {
		if len(d.frees) >= s.config.Limits.DeferredFrees {
			return true
		}
	}
	return false
}

func (q *queue) setFrees(region chunk.Region, rows chunk.Bits) {
	q.freeing += rows.Count() - q.frees[region].Count()
	q.frees[region] = rows
}

// punches returns the changes that carry out the deferred frees.
func (q *queue) punches() (changes []file.Change) {
	for _, region := range slices.SortedFunc(maps.Keys(q.frees), chunk.Region.Compare) {
		for lo, hi := range q.frees[region].Runs() {
			changes = AppendPunch(changes, region.File, region.Chunk.Span(lo, hi))
		}
	}
	return changes
}

// usage is the module's, with the deferred frees counted as freed.
func (d *device) usage() physical.Usage {
	u := d.module.Usage()
	u.Used, u.Waiting = max(0, u.Used-d.freeing), u.Waiting+d.freeing
	return u
}

// Overdue returns the devices that have more uncommitted regions than they may.
func (s *Set) Overdue() (set chunk.Devices) {
	for d := range s.each(chunk.AllDevices) {
		if len(d.uncommitted) > s.config.Limits.UncommittedRegions {
			set |= d.Number.Set()
		}
	}
	return set
}

// Commit makes the changed modules among a set durable, for a checkpoint after their
// deferred frees. It returns the devices that have nothing uncommitted now. One that
// fails is left in [Set.Failed].
func (s *Set) Commit(among chunk.Devices, checkpoint bool) (committed chunk.Devices) {
	var due chunk.Devices
	among &= s.View().Online
	for d := range s.each(among) {
		if d.dirty || checkpoint && len(d.frees) > 0 {
			due |= d.Number.Set()
		}
	}
	Together(due, func(n chunk.Device) { s.devices[n].commit(checkpoint) })
	return among &^ s.Failed()
}

func (d *device) commit(checkpoint bool) {
	if checkpoint {
		d.fail(d.apply(d.punches()))
	}
	for step, more := 0, true; more && !d.failed() && step < compactSteps; step++ {
		var err error
		more, err = d.module.Tidy(false)
		d.fail(err)
	}
	if d.failed() {
		return
	}
	defer d.meters.Commits.Since(time.Now(), 0)
	root, err := d.module.Commit()
	if err != nil {
		d.fail(err)
		return
	}
	d.Root, d.dirty, d.uncommitted = root, false, map[chunk.Region]Write{}
	if checkpoint {
		d.frees, d.freeing = map[chunk.Region]chunk.Bits{}, 0
	}
}

// WriteRecord stores a record on some online devices.
func (s *Set) WriteRecord(among chunk.Devices, r physical.Record) {
	Together(among, func(n chunk.Device) { s.devices[n].fail(s.devices[n].member.WriteRecord(r)) })
}

// Release lets the modules reuse what only earlier records needed.
func (s *Set) Release() {
	for d := range s.each(s.View().Online) {
		d.module.Release()
	}
}

// Compact has an online device's module do one step of cleaning or defragmenting.
func (s *Set) Compact(n chunk.Device) (more, changed bool) {
	d := s.devices[n]
	before := d.module.Usage()
	more, err := d.module.Tidy(true)
	d.fail(err)
	changed = d.module.Usage() != before
	if changed {
		d.dirty = true
		s.changes.Add(1)
	}
	return more && err == nil, changed
}

// RepairLabels rewrites the bad copies of an online device's label and record, and
// returns how many there were.
func (s *Set) RepairLabels(n chunk.Device) int {
	bad, err := s.devices[n].member.Mend(true)
	s.devices[n].fail(err)
	return bad
}

// Scrub does one step of scrubbing an online device's module. The cursor begins and
// ends as nil.
func (s *Set) Scrub(n chunk.Device, cursor []byte) (next []byte, done physical.Scrubbed) {
	next, done, err := s.devices[n].module.Scrub(cursor)
	if err != nil {
		s.devices[n].fail(err)
		return nil, done
	}
	return next, done
}
