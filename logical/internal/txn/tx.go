package txn

import (
	"cmp"
	"context"
	"fmt"

	"loris/file"
	"loris/internal/lib/lane"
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
	lanes    lane.Cache      // the same, if it has lanes
	replayed [][]file.Change // the log of a read-only pool
	deferred Deferred
	awaited  func() // waits for the I/O of its last step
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

	express bool   // it lacks the slow lane's lock
	yields  bool   // it may lend out the writer lock
	lent    uint64 // what the version rose by meanwhile
	// interrupted writes again what the batch of an express Tx has lost, while a failed
	// device makes that Tx finish the work of the slow lane.
	interrupted func() error
}

// Manager returns the manager that lent the Tx.
func (tx *Tx) Manager() *Manager { return tx.m }

// Options say what surrounds the function of a Tx.
type Options struct {
	// Drain applies the cache's operations first, up to one instant.
	Drain bool
	// User makes it a user's change, which lowers the split-brain guard.
	User bool
	// Durable ends it with a checkpoint.
	Durable bool
	// PastDamage says that wherever a lost page of the index interrupts the function, it
	// leaves nothing worse than leaked space and wrong counts. Then such an error does not
	// stop the pool.
	PastDamage bool
	// Only, if set, says that the function needs no device but for the index, and of the
	// cache's operations only those on these files. It then need not wait for the slow lane.
	Only []file.ID
	// Continues lets this deferred work stay unfinished.
	Continues Deferred
}

// Command returns the options for what an administrator has asked for.
func Command() Options { return Options{Drain: true, User: true, Durable: true} }

// Update runs fn, which may be nil, under the writer lock. Devices that have failed are
// faulted first. If fn fails before its first change, Update returns that error and the
// pool goes on. If it fails later, or panics, the pool stops writing.
func (m *Manager) Update(o Options, fn func(*Tx) error) error {
	if o.Only != nil && !o.Durable {
		ran, err := m.express(errand{files: o.Only, then: fn})
		if ran || err != nil {
			return err
		}
	}
	m.slow.Lock()
	defer m.slow.Unlock()
	return m.lend(func(tx *Tx) (refusal, err error) {
		tx.yields = true
		if err := tx.prepare(o); err != nil {
			return nil, err
		}
		return tx.run(o, fn)
	})
}

// lend runs work under the writer lock. Its second error stops the pool.
func (m *Manager) lend(work func(*Tx) (refusal, err error)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.Writable(); err != nil {
		return err
	}
	tx := &Tx{state: &m.state, m: m}
	defer func() {
		tx.state = nil
		if cause := recover(); cause != nil {
			_ = m.stop(fmt.Errorf("panic: %v", cause))
			panic(cause)
		}
	}()
	refusal, err := work(tx)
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
	before := tx.version() - tx.lent
	if fn != nil {
		err = fn(tx)
	}
	changed := tx.version()-tx.lent != before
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
	case changed && tx.express:
		return nil, tx.Metadata.Spill() // the fast devices have room for that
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
	tx.m.status.Store(&Status{tx.header, tx.Guarded(), tx.fastDevices()})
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

// UnusedID returns an ID for a new placement of a chunk of a file.
func (tx *Tx) UnusedID(owner file.ID, at chunk.Index) (chunk.ID, error) {
	return tx.Index.UnusedID(owner, at, tx.Devices.ReservedIDs())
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
	if old.Cached.Exists() {
		if err := tx.vacatePieces(old.CachedCopy(), next); err != nil {
			return err
		}
	}
	return tx.vacatePieces(old, next)
}

func (tx *Tx) vacatePieces(old, next *chunk.Placement) error {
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
