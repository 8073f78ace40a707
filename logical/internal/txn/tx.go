package txn

import (
	"cmp"
	"context"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
)

// state is all that the writer lock guards.
type state struct {
	*index.Writer
	Devices  *devset.Set
	Metadata *metastore.Store

	recorder
	applier  Applier
	cache    file.Drainer
	replayed [][]file.Change // the log of a read-only pool
	deferred Deferred
	// edits counts the changes to the header, and clean is the version that the last
	// checkpoint holds.
	edits, clean uint64
}

// version rises with every change that a checkpoint should record.
func (s *state) version() uint64 { return s.edits + s.Metadata.Changes() + s.Devices.Changes() }

// Tx is the right to change a pool. It has the methods of [index.Writer], and the
// fields Devices and Metadata. It is valid only until its function returns.
type Tx struct {
	*state
	m *Manager
}

// Manager returns the manager that lent the Tx.
func (tx *Tx) Manager() *Manager { return tx.m }

// Options say what surrounds the function of a Tx.
type Options struct {
	// Drain applies the cache's operations first.
	Drain bool
	// User makes it a user's change, which lowers the split-brain guard.
	User bool
	// Durable ends it with a checkpoint.
	Durable bool
	// PastDamage says that wherever a lost page of the index interrupts the function, it
	// leaves nothing worse than leaked space and wrong counts. Then such an error does not
	// stop the pool.
	PastDamage bool
	// Continues lets this deferred work stay unfinished.
	Continues Deferred
}

// Command returns the options for what an administrator has asked for.
func Command() Options { return Options{Drain: true, User: true, Durable: true} }

// Deferred is work that a Tx leaves half done, for later ones of the same caller to
// add to. Any other Tx finishes it first.
type Deferred interface{ Finish(*Tx) error }

// Update runs fn, which may be nil, under the writer lock. Devices that have failed are
// faulted first. If fn fails before its first change, Update returns that error and the
// pool goes on. If it fails later, or panics, the pool stops writing.
func (m *Manager) Update(o Options, fn func(*Tx) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.Writable(); err != nil {
		return err
	}
	tx := &Tx{&m.state, m}
	defer func() {
		tx.state = nil
		if cause := recover(); cause != nil {
			_ = m.stop(fmt.Errorf("panic: %v", cause))
			panic(cause)
		}
	}()
	refusal, err := tx.run(o, fn)
	if len(tx.LostPages()) > 0 {
		tx.Metadata.Weaken(0)
	}
	if tx.version() != tx.clean {
		m.Notifier.MarkDirty()
	}
	tx.Publish()
	return cmp.Or(m.stop(err), m.Stopped(), refusal)
}

func (tx *Tx) run(o Options, fn func(*Tx) error) (refusal, err error) {
	if err := tx.prepare(o); err != nil {
		return nil, err
	}
	before := tx.version()
	if fn != nil {
		err = fn(tx)
	}
	changed := tx.version() != before
	if err != nil && (!changed || o.PastDamage && index.IsDamage(err)) {
		return err, nil
	}
	if err != nil {
		return nil, err
	}
	if o.User {
		tx.MarkUserChange()
	}
	switch {
	case o.Durable:
		tx.Publish()
		return nil, tx.Checkpoint()
	case changed && tx.deferred == nil:
		return nil, tx.Relieve()
	}
	return nil, nil
}

func (tx *Tx) prepare(o Options) error {
	if tx.deferred != o.Continues || tx.Devices.Failed() != 0 {
		if err := tx.FinishDeferred(); err != nil {
			return err
		}
	}
	if tx.deferred == nil {
		if _, err := tx.FaultFailed(nil); err != nil {
			return err
		}
	}
	if o.Drain {
		return tx.Drain()
	}
	return nil
}

// Defer leaves work for the next Tx to finish, unless that continues it.
func (tx *Tx) Defer(work Deferred) { tx.deferred = work }

// FinishDeferred finishes the deferred work, if there is any.
func (tx *Tx) FinishDeferred() error {
	work := tx.deferred
	if work == nil {
		return nil
	}
	tx.deferred = nil
	return tx.m.stop(work.Finish(tx))
}

// MarkUserChange says that a user has changed the pool.
func (tx *Tx) MarkUserChange() {
	tx.userChange = true
	tx.edits++
}

// Publish shows everyone the state as it is now. Update ends with that.
func (tx *Tx) Publish() {
	tx.Devices.Publish()
	tx.PublishTotals()
	tx.Metadata.Publish()
	tx.m.status.Store(&Status{tx.header, tx.Guarded()})
	tx.m.Space.Measure(tx.Metadata.Unwritten())
}

// Guarded reports whether the split-brain guard is up: a device is away, and no user
// has changed the pool since it left. Until one does, nothing is moved or released, so
// that the pool can still give way to that device if it has been written to elsewhere.
func (tx *Tx) Guarded() bool {
	v := tx.Devices.View()
	for n := range (v.All &^ v.Online).All() {
		if !tx.userChange && v.Device(n).Left >= tx.Changed {
			return true
		}
	}
	return false
}

// Begin prepares for long work that an administrator or a plugin has asked for.
func (m *Manager) Begin(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return m.Update(Options{}, func(tx *Tx) error {
		if !tx.Guarded() {
			return tx.Drain()
		}
		tx.MarkUserChange()
		return tx.Checkpoint()
	})
}

// Free has rows of a device freed in the next checkpoint, or when it returns.
func (tx *Tx) Free(n chunk.Device, region chunk.Region, rows chunk.Bits) error {
	switch v := tx.Devices.View(); {
	case rows.Empty() || !v.All.Has(n):
		return nil
	case !v.Online.Has(n):
		return tx.SetDirtyRegion(n, region, true)
	}
	tx.Devices.Free(n, region, rows)
	return nil
}

// Vacate frees the rows that old has and next, which may be nil, has not.
func (tx *Tx) Vacate(old, next *chunk.Placement) error {
	for _, piece := range old.Pieces {
		region := old.Region(piece.Shard)
		if next != nil {
			piece.Rows = piece.Rows.Minus(next.HeldIn(region.File, piece.Device))
		}
		if err := tx.Free(piece.Device, region, piece.Rows); err != nil {
			return err
		}
	}
	return nil
}
