package index

import (
	"bytes"

	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// counter keeps the tally in step with the entries. An index whose record has no tally
// is counted in steps, beside its changes.
type counter struct {
	tally *Tally
	// from is the first key that is yet to be counted, or nil once all are.
	from []byte
	// shown is the last copy of the complete tally, which never changes.
	shown *Tally
}

func newCounter(stored *Tally, emptyIndex bool) counter {
	switch {
	case emptyIndex:
		return counter{tally: newTally()}
	case stored == nil:
		return counter{tally: newTally(), from: []byte{}}
	}
	return counter{tally: stored.clone()}
}

// covers reports whether the tally includes the entry under a key.
func (c *counter) covers(key []byte) bool { return c.from == nil || bytes.Compare(key, c.from) < 0 }

// current returns a copy of the tally, or nil while it is incomplete.
func (c *counter) current() *Tally {
	if c.from == nil && (c.shown == nil || c.shown.clock != c.tally.clock) {
		c.shown = c.tally.clone()
	}
	return c.shown
}

// OwnersChanged notes that a placement has gained or lost an owner.
func (x *Writer) OwnersChanged(p *chunk.Placement) {
	for _, g := range p.Groups() {
		x.counter.tally.addGroup(g, 0)
	}
}

// changeEntry runs the change of an entry to a value, which is nil for none, and counts it
// if it is a policy's.
func (x *Writer) changeEntry(key, value []byte, change func() error) error {
	counts := holdsPolicy(key) && x.counter.covers(key)
	var old []byte
	if counts {
		var err error
		old, _, err = x.lookup(key)
		if err != nil {
			return err
		}
	}
	if err := change(); err != nil {
		return x.damage.note(err)
	}
	if counts {
		x.counter.tally.addPolicy(key, old, -1)
		x.counter.tally.addPolicy(key, value, 1)
	}
	return x.changed()
}

// countInto adds up to limit entries from a key on to a tally, or with a sign of -1, takes
// them out. It returns the key to go on from, which is nil at the end.
func (x *Index) countInto(t *Tally, sign int64, from []byte, limit int) (next []byte, err error) {
	for _, kind := range []byte{fileKey, deadKey, placementKey} {
		start := []byte{kind}
		if bytes.Compare(from, start) > 0 {
			start = from
		}
		next = start
		stopped := false
		err = x.scanRaw(start, []byte{kind + 1}, func(key, value []byte) error {
			next, stopped = key, limit == 0
			if stopped {
				return Stop
			}
			limit--
			if err := t.addEntry(key, value, sign); err != nil {
				return err
			}
			next = append(key[:len(key):len(key)], 0)
			return nil
		})
		if err != nil || stopped {
			return next, err
		}
	}
	return nil, nil
}

func (t *Tally) addEntry(key, value []byte, sign int64) error {
	if holdsPolicy(key) {
		t.addPolicy(key, value, sign)
	}
	if key[0] != placementKey {
		return nil
	}
	r := wire.Read(key[1:])
	p, err := chunk.Decode(takePlacement(&r), value)
	t.addPlacement(p, sign)
	return err
}

// Uncounted returns the key from which the tally has yet to count the entries, or nil.
func (x *Writer) Uncounted() []byte { return x.counter.from }

// ReadAhead caches the pages that [Writer.Count] will need to count so many entries from a key on.
func (x *Index) ReadAhead(from []byte, entries int) error {
	_, err := x.countInto(newTally(), 1, from, entries)
	return err
}

// Count adds some more entries to an incomplete tally.
func (x *Writer) Count(entries int) (err error) {
	if c := &x.counter; c.from != nil {
		c.from, err = x.countInto(c.tally, 1, c.from, entries)
	}
	return err
}

// Matches reports whether a tally is that of the entries.
func (x *Index) Matches(t *Tally) (bool, error) {
	rest := t.clone()
	_, err := x.countInto(rest, -1, nil, -1)
	return rest.empty(), err
}

// recountTally works the tally out anew, and reports whether it was complete and wrong.
func (x *Writer) recountTally() (wrong bool, err error) {
	if t := x.counter.current(); t != nil {
		if right, err := x.Matches(t); right || err != nil {
			return false, err
		}
		wrong = true
	}
	x.counter = newCounter(nil, false)
	return wrong, x.Count(-1)
}
