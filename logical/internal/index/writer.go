package index

import (
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
)

// Hooks tell a writer's owner of its changes. Either may be nil.
type Hooks struct {
	// Changed follows each change of an entry, whose outcome its error becomes.
	Changed func() error
	// Placed follows each change of a placement.
	Placed func(chunk.ID)
}

// Writer changes an index. Nothing else can, so whoever keeps it decides who may.
type Writer struct {
	*Index
	hooks  Hooks
	totals Totals
	value  []byte // a buffer
}

// Open returns the writer of the index in a tree. Call Load before reading files.
func Open(t *tree.Tree, totals Totals, hooks Hooks) *Writer {
	x := &Writer{Index: &Index{tree: t}, hooks: hooks, totals: totals}
	x.PublishTotals()
	return x
}

// Totals returns the totals as they are now.
func (x *Writer) Totals() *Totals { return &x.totals }

// PublishTotals shows readers the totals as they are now.
func (x *Writer) PublishTotals() { x.published.Store(new(x.totals.Clone())) }

// PutEntry stores an entry as it is, without regard to snapshots or totals.
func (x *Writer) PutEntry(key, value []byte) error {
	if err := x.tree.Put(key, value); err != nil {
		return err
	}
	return x.changed()
}

// DeleteEntry removes an entry if it is there, without regard to snapshots or totals.
func (x *Writer) DeleteEntry(key []byte) error {
	if err := x.tree.Delete(key); err != nil {
		return err
	}
	return x.changed()
}

func (x *Writer) changed() error {
	if x.hooks.Changed == nil {
		return nil
	}
	return x.hooks.Changed()
}
