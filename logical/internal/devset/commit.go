package devset

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/space"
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
	d.doubtMark(region)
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

// punches returns the changes that carry out deferred frees.
func punches(frees map[chunk.Region]chunk.Bits) (changes []file.Change) {
	for _, region := range slices.SortedFunc(maps.Keys(frees), chunk.Region.Compare) {
		for lo, hi := range frees[region].Runs() {
			changes = AppendPunch(changes, region.File, region.Chunk.Span(lo, hi))
		}
	}
	return changes
}

// usage is the module's, with the queue counted as written, and the deferred frees as freed.
func (d *device) usage() physical.Usage {
	unapplied := space.Cost(file.Block(d.unapplied.Load())) // first, or a write could slip between the two
	u := d.module.Usage()
	u.Used, u.Waiting, u.Room = max(0, u.Used+unapplied-d.freeing), u.Waiting+d.freeing, max(0, u.Room-unapplied)
	return u
}

// Overdue returns the devices that have more uncommitted regions than they may.
func (s *Set) Overdue() (set chunk.Devices) {
	for d := range s.each(s.Reach()) {
		if len(d.uncommitted) > s.config.Limits.UncommittedRegions {
			set |= d.Number.Set()
		}
	}
	return set
}

// Commit makes the changed modules among a set durable, for a checkpoint after their
// deferred frees. A Flush must come before. It returns the devices that have committed all
// that the index names. One that fails is left in [Set.Failed].
func (s *Set) Commit(among chunk.Devices, checkpoint bool) (committed chunk.Devices) {
	among &= s.View().Online
	Together(s.due(among&s.Reach(), checkpoint), func(n chunk.Device) {
		d := s.devices[n]
		if done := d.commit(d.takeFrees(checkpoint)); done != nil {
			d.adopt(done)
		}
	})
	return among &^ s.Failed() &^ s.Exposed(among)
}

// StartCommit sends the queues, and has Commit's work done in the background. The devices
// keep their old roots until the Flush that follows.
func (s *Set) StartCommit(among chunk.Devices, frees bool) Pending {
	s.Send()
	for d := range s.each(s.due(among&s.View().Online, frees)) {
		taken := d.takeFrees(frees)
		d.enqueue(func(t *transfer) { t.commit = d.commit(taken) })
	}
	return s.Send()
}

// due returns those of some devices that have something to commit.
func (s *Set) due(among chunk.Devices, frees bool) (due chunk.Devices) {
	for d := range s.each(among) {
		if d.dirty || d.named || frees && len(d.frees) > 0 {
			due |= d.Number.Set()
		}
	}
	return due
}

// Exposed returns those of some devices that have yet to commit something which the index
// names. No record may be written without their new roots.
func (s *Set) Exposed(among chunk.Devices) (set chunk.Devices) {
	for d := range s.each(among) {
		if d.named {
			set |= d.Number.Set()
		}
	}
	return set
}

// Unfinished reports whether a checkpoint that left some devices out has more to do.
func (s *Set) Unfinished(left chunk.Devices) bool {
	for d := range s.each(s.View().Online) {
		waiting := 0 // the marks that stand for deferred frees
		if left.Has(d.Number) {
			waiting = len(d.frees)
		}
		if len(d.marks) > waiting || left.Has(d.Number) && (d.unreleased || waiting > 0 && !s.dozes(d)) {
			return true
		}
	}
	return false
}

// commit is a module's new root, and the deferred frees that it has carried out.
type commit struct {
	root  physical.Root
	freed map[chunk.Region]chunk.Bits
}

func (d *device) takeFrees(take bool) map[chunk.Region]chunk.Bits {
	if !take {
		return nil
	}
	return maps.Clone(d.frees)
}

// adopt makes a commit the one that the next record names.
func (d *device) adopt(c *commit) {
	d.unreleased = d.unreleased || !bytes.Equal(d.Root, c.root)
	d.compacted, d.untidy = false, d.untidy || d.unreleased
	d.Root, d.dirty, d.named, d.uncommitted = c.root, false, false, map[chunk.Region]Write{}
	for region, rows := range c.freed {
		d.setFrees(region, d.frees[region].Minus(rows))
		if d.frees[region].Empty() {
			delete(d.frees, region)
		}
	}
}

// commit changes only the module, so it may run in the background. It returns nil if the
// device fails.
func (d *device) commit(frees map[chunk.Region]chunk.Bits) *commit {
	d.fail(d.apply(punches(frees)))
	for step, more := 0, true; more && !d.failed() && step < compactSteps; step++ {
		var err error
		more, err = d.module.Tidy(false)
		d.fail(err)
	}
	if d.failed() {
		return nil
	}
	defer d.meters.Commits.Since(time.Now(), 0)
	root, err := d.module.Commit()
	if err != nil {
		d.fail(err)
		return nil
	}
	return &commit{root, frees}
}

// WriteRecord stores a record on some online devices.
func (s *Set) WriteRecord(among chunk.Devices, r physical.Record) {
	Together(among, func(n chunk.Device) { s.devices[n].fail(s.devices[n].member.WriteRecord(r)) })
}

// Release lets the modules within reach reuse what only earlier records needed.
func (s *Set) Release() {
	for d := range s.each(s.View().Online & s.Reach()) {
		d.unreleased = false
		d.module.Release()
	}
}

// StartRelease is Release in the background, for those of some devices that need it.
func (s *Set) StartRelease(among chunk.Devices) (pending Pending) {
	for d := range s.each(s.View().Online & among) {
		if d.unreleased {
			d.unreleased = false
			pending = append(pending, d.enqueue(func(*transfer) { d.module.Release() }))
		}
	}
	return pending
}

// Compaction is a step of cleaning, defragmenting or discarding. Its fields are set once
// the step has ended.
type Compaction struct {
	Pending
	More, Changed bool
}

// StartCompaction has an online device's module do one step in the background.
func (s *Set) StartCompaction(n chunk.Device) *Compaction {
	d, c := s.devices[n], new(Compaction)
	d.dirty = true
	c.Pending = Pending{d.enqueue(func(*transfer) {
		before := d.module.Usage()
		more, err := d.module.Tidy(true)
		d.fail(err)
		c.More, c.Changed = more && err == nil, d.module.Usage() != before
	})}
	return c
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

// Compacted says that a step of compaction has changed a device's module.
func (s *Set) Compacted(n chunk.Device) {
	s.changes.Add(1)
	s.devices[n].compacted = true
}
