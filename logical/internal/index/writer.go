package index

import (
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
)

// Hooks tell a writer's owner of its changes. Any may be nil.
type Hooks struct {
	// Changed follows each change of an entry, whose outcome its error becomes.
	Changed func() error
	// Placed follows each change of a placement.
	Placed func(chunk.ID)
	// Damaged is called, by any goroutine, when another lost page has been met.
	Damaged func()
}

// Writer changes an index. Nothing else can, so whoever keeps it decides who may.
type Writer struct {
	*Index
	hooks   Hooks
	totals  Totals
	counter counter
	value   []byte // a buffer
}

// Open returns the writer of the index in a tree. Call Load before reading files.
func Open(t *tree.Tree, totals Totals, hooks Hooks) *Writer {
	x := &Writer{Index: &Index{shared: &shared{tree: t}}, hooks: hooks, totals: totals}
	x.counter = newCounter(totals.Tally, t.Empty())
	x.damage.met = hooks.Damaged
	x.PublishTotals()
	return x
}

// Totals returns the totals as they are now.
func (x *Writer) Totals() *Totals {
	x.totals.Tally = x.counter.current()
	return &x.totals
}

// PublishTotals shows readers the totals as they are now.
func (x *Writer) PublishTotals() { x.published.Store(new(x.Totals().Clone())) }

// PutEntry stores an entry as it is, without regard to snapshots or to the totals of data.
func (x *Writer) PutEntry(key, value []byte) error {
	return x.changeEntry(key, value, func() error { return x.tree.Put(key, value) })
}

// DeleteEntry removes an entry if it is there, without regard to snapshots or to the totals of data.
func (x *Writer) DeleteEntry(key []byte) error {
	return x.changeEntry(key, nil, func() error { return x.tree.Delete(key) })
}

func (x *Writer) changed() error {
	if x.hooks.Changed == nil {
		return nil
	}
	return x.hooks.Changed()
}

// derived passes over damage in a change to something that a repair can work out again,
// such as a queue. No file should fail for its sake.
func derived(err error) error {
	if IsDamage(err) {
		return nil
	}
	return err
}
