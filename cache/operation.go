package cache

import (
	"errors"
	"slices"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/internal/lib/precheck"
)

// operation is an Apply in progress. All that needs I/O is worked out first, so
// that adding it to the open batch is quick and cannot fail.
type operation struct {
	changes []file.Change
	targets []target
	policy  file.Policy
	load    load      // at most what it adds to the batch
	pages   []*page   // copies of its blocks, in order
	lane    lane.Lane // at first a guess
	replay  bool      // it comes from an intent log
}

// target is one file of an operation.
type target struct {
	entry   *entry
	version uint64 // that after is based on
	after   state
	freed   file.Block // the blocks that the operation deletes or overwrites
	changed bool
	punches bool
	// reserves means that Reserved changes by more than the cache can guess.
	reserves bool
	// oldGone means that nothing from before the operation is left.
	oldGone bool
	// touched are the blocks that the operation has written or punched so far,
	// and filled are those of them that hold data.
	touched, filled spanSet
}

// reset empties op, but keeps its memory.
func (op *operation) reset() {
	for i := range op.targets {
		t := &op.targets[i]
		*t = target{touched: t.touched.emptied(), filled: t.filled.emptied()}
	}
	clear(op.pages)
	*op = operation{targets: op.targets[:0], pages: op.pages[:0]}
}

func (op *operation) target(id file.ID) *target {
	for i := len(op.targets) - 1; ; i-- {
		if op.targets[i].entry.id == id {
			return &op.targets[i]
		}
	}
}

// overtaken reports whether another operation has changed one of op's files.
func (op *operation) overtaken() bool {
	for i := range op.targets {
		if t := &op.targets[i]; t.version != t.entry.version {
			return true
		}
	}
	return false
}

// prepare checks an operation, pins its files and finds their new states.
func (c *Cache) prepare(op *operation) error {
	err := precheck.Operation(op.changes, func(id file.ID) (file.Info, error) { return c.addTarget(op, id) })
	if err != nil {
		return err
	}
	var writer *target
	for i := range op.changes {
		change := &op.changes[i]
		t := op.target(change.File)
		if err := c.predict(op, t, change); err != nil {
			return err
		}
		if writer == nil && (change.Kind == file.Write || change.Kind == file.Reserve) {
			writer = t
		}
	}
	if writer == nil || op.replay {
		return nil
	}
	err = c.loadPolicy(writer)
	op.policy = writer.after.policy
	return err
}

func (c *Cache) addTarget(op *operation, id file.ID) (file.Info, error) {
	e := c.entries.pin(id)
	err := c.load(e)
	op.targets = slices.Grow(op.targets, 1)[:len(op.targets)+1]
	t := &op.targets[len(op.targets)-1]
	t.entry, t.version, t.after = e, e.version, e.state
	if c.inSlowLane(e) {
		op.lane = lane.Slow
	}
	if err == nil && !e.exists {
		err = file.ErrNotFound
	}
	return e.info, err
}

// predict takes one change into a target's new state.
func (c *Cache) predict(op *operation, t *target, change *file.Change) (err error) {
	if change.Kind != file.Touch && !t.changed {
		t.changed = true
		op.load.bytes += deltaCost
	}
	switch change.Kind {
	case file.Create, file.Delete:
		t.freed += t.after.info.Blocks + t.after.info.Reserved
		t.after = state{exists: change.Kind == file.Create, policyKnown: true}
		t.oldGone, t.reserves, t.touched, t.filled = true, false, t.touched.emptied(), t.filled.emptied()
	case file.Write, file.Punch:
		op.load.add(load{runs: 1, bytes: runCost})
		if change.Kind == file.Write {
			op.load.pages += len(change.Blocks)
		}
		err = c.predictBlocks(op, t, change)
	case file.Reserve:
		op.load.add(load{runs: 1, bytes: runCost})
		t.reserves, t.after.reservedGuess = true, true
	case file.Resize:
		t.after.info.Size = change.Size
	case file.SetAttr, file.RemoveAttr:
		op.load.bytes += attrCost + len(change.Key) + len(change.Value)
		if change.Key == file.PolicyKey {
			t.after.policy, t.after.policyKnown = (file.Policy{}), true
			if change.Kind == file.SetAttr {
				t.after.policy, err = file.DecodePolicy(change.Value)
			}
		}
	}
	return err
}

func (c *Cache) predictBlocks(op *operation, t *target, change *file.Change) error {
	s, after := change.Span, &t.after
	if s.Empty() {
		return nil
	}
	// A read-only mount is the last resort for a damaged pool, so a block count
	// is no reason to refuse one.
	had, err := c.countSoFar(t, s)
	if err != nil && !op.replay {
		return err
	}
	if change.Kind == file.Punch || op.lane == lane.Fast { // df does not wait for overwrites on disks
		t.freed += had
	}
	t.adoptProbe()
	t.touched.add(s)
	after.reservedGuess = after.reservedGuess || after.info.Reserved > 0
	if change.Kind == file.Write {
		t.filled.add(s)
		after.info.Blocks += s.Len() - had
		after.info.Reserved = max(0, after.info.Reserved-(s.Len()-had))
		after.dataEnd = max(after.dataEnd, s.End)
		return nil
	}
	t.filled.remove(s)
	t.punches, t.reserves = true, t.reserves || after.reservedGuess
	after.info.Blocks -= had
	if s.End >= after.dataEnd {
		after.dataEnd = min(after.dataEnd, s.Start)
	}
	return nil
}

// countSoFar counts the data in a span, after the changes predicted so far.
func (c *Cache) countSoFar(t *target, s file.Span) (n file.Block, err error) {
	for part := s; !part.Empty(); part = span(part.End, s.End) {
		var touched, filled bool
		touched, part.End = t.touched.at(part)
		filled, part.End = t.filled.at(part)
		if filled {
			n += part.Len()
		} else if !touched && !t.oldGone {
			old, err := c.countData(t.entry, part)
			if err != nil {
				return n, err
			}
			n += old
		}
	}
	return n, nil
}

// adoptProbe carries what counting has learnt of the old data's end over to the
// new state.
func (t *target) adoptProbe() {
	if t.oldGone || !t.entry.dataEndProbed {
		return
	}
	end := t.entry.dataEnd
	if runs := t.filled.runs; len(runs) > 0 {
		end = max(end, runs[len(runs)-1].End)
	}
	t.after.dataEnd, t.after.dataEndProbed = min(t.after.dataEnd, end), true
}

func (c *Cache) loadPolicy(t *target) (err error) {
	if !t.after.policyKnown {
		t.after.policy, err = c.policyOf(t.entry)
		t.after.policyKnown = err == nil
	}
	return err
}

func (c *Cache) policyOf(e *entry) (file.Policy, error) {
	value, err := c.getAttr(e, file.PolicyKey)
	if errors.Is(err, file.ErrNoAttr) {
		return file.Policy{}, nil
	} else if err != nil {
		return file.Policy{}, err
	}
	return file.DecodePolicy(value)
}
