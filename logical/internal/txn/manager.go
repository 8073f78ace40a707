package txn

import (
	"fmt"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/admit"
	"loris/logical/internal/chunk"
	"loris/logical/internal/conflict"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/logical/internal/metastore"
	"loris/logical/internal/record"
	"loris/logical/internal/sorter"
	"loris/physical"
)

// Config configures a manager.
type Config struct {
	devset.Config
	// Recorded, if set, is told the last change in each record that has reached all
	// metadata devices. It must not call the pool.
	Recorded func(changed record.Sequence)
	// Rehearsal lets a read-only pool take changes to its index, in memory alone.
	Rehearsal bool
}

// Manager holds an open pool's state. Its exported fields are safe for concurrent use,
// and cannot change what a checkpoint records.
type Manager struct {
	Config
	Index    *index.Index
	Devices  *devset.Reader
	Metadata *metastore.Needs
	Space    *admit.Controller
	Reads    conflict.Reads
	Watches  conflict.Watches
	Unsynced Unsynced
	Losses   Losses

	journal    *intent.Journal
	sorter     sorter.Sorter
	status     atomic.Pointer[Status]
	stopped    atomic.Pointer[error]
	halted     chan struct{} // closed when a failure stops the pool
	nextNumber atomic.Uint64 // a file.Number
	verdicts   verdicts
	search     sync.Once // for the damage that the record tells of

	slow  sync.Mutex // the slow lane's lock, which every Tx but an express one holds
	mu    sync.Mutex // the writer lock
	state state
}

// Status is what the last Tx left of the record's own fields.
type Status struct {
	header
	// Guarded says that the split-brain guard is up: see [Tx.Guarded].
	Guarded bool
	// Fast are the devices of the fast lane, or none if the pool has only one lane.
	Fast chunk.Devices
}

func newManager(config Config, r *record.Record, assemble func(*Manager) Applier) *Manager {
	m := &Manager{Config: config, halted: make(chan struct{})}
	s := &m.state
	s.header, s.cache = headerOf(r), single(nil)
	s.Devices = devset.New(config.Config)
	s.Devices.SetArbiter(m.arbitrate)
	metadata, pages := metastore.Open(config.Config, s.Devices, r)
	s.Metadata = metadata
	s.Writer = index.Open(pages, r.Totals, index.Hooks{Changed: metadata.Spill, Placed: m.Watches.Alert, Damaged: m.noteDamage})
	if r.Features.Has(record.TwinPages) {
		metadata.AllowTwins()
	}
	m.Losses.m = m
	m.Index, m.Devices, m.Metadata = s.Index, s.Devices.Reader, metadata.Needs
	m.Space = admit.New(config.Pool.PoolName, m.Index, m.Devices, m.Metadata)
	m.journal = intent.NewJournal(m.writeLog)
	m.nextNumber.Store(uint64(r.NextNumber))
	s.applier = assemble(m)
	return m
}

func (m *Manager) noteDamage() {
	m.Log.Error("a page of the metadata has no good copy; the files in it cannot be read or changed")
	m.Notifier.Work.Send()
}

// FindDamage reads the whole index once, if the record says that a page of it is lost.
func (m *Manager) FindDamage() {
	if m.Metadata.Published().Achieved == 0 {
		m.search.Do(m.Index.FindLostPages)
	}
}

// Status returns the record's own fields as the last Tx left them.
func (m *Manager) Status() *Status { return m.status.Load() }

// Format returns the pool's format.
func (m *Manager) Format() physical.FormatVersion { return m.Status().Format }

// Writable returns why the pool takes no changes, if it does not.
func (m *Manager) Writable() error {
	if m.ReadOnly && !m.Rehearsal {
		return fmt.Errorf("pool %s is %w", m.Pool.PoolName, file.ErrReadOnly)
	}
	return m.Stopped()
}

// Stopped returns why the pool has stopped writing, if it has.
func (m *Manager) Stopped() error {
	if err := m.stopped.Load(); err != nil {
		return *err
	}
	return nil
}

// Halted returns a channel that is closed once a failure has stopped the pool.
func (m *Manager) Halted() <-chan struct{} { return m.halted }

// stop ends all writing if cause is not nil. The devices keep the last checkpoint and
// the intent log.
func (m *Manager) stop(cause error) error {
	if cause == nil {
		return nil
	}
	// The cause's own kind is hidden: to the layers above, this is an I/O error.
	err := fmt.Errorf("pool %s has stopped writing (%s); check its devices and mount it again: %w", m.Pool.PoolName, cause.Error(), file.ErrIO)
	if m.stopped.CompareAndSwap(nil, &err) {
		m.Log.Error("the pool has stopped writing", "cause", cause)
		close(m.halted)
	}
	return m.Stopped()
}

// NewNumber returns a number that no file of the pool has had.
func (m *Manager) NewNumber() (file.Number, error) {
	number := file.Number(m.nextNumber.Add(1) - 1)
	if number > file.MaxNumber {
		return 0, fmt.Errorf("the pool has used all its file numbers: %w", file.ErrNoSpace)
	}
	return number, nil
}

// UseNumber sees to it that NewNumber never returns a number.
func (m *Manager) UseNumber(number file.Number) {
	for next := m.nextNumber.Load(); uint64(number) >= next; next = m.nextNumber.Load() {
		m.nextNumber.CompareAndSwap(next, uint64(number)+1)
	}
}

// NextNumber returns the first number of the files that are yet to be made. A pass that
// went on to those would never end while programs make them faster than it works.
func (m *Manager) NextNumber() file.Number {
	return min(file.Number(m.nextNumber.Load()), file.MaxNumber+1)
}

// Close releases the devices. It makes nothing durable.
func (m *Manager) Close() error {
	m.slow.Lock()
	defer m.slow.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stopped.Store(new(fmt.Errorf("pool %s is closed: %w", m.Pool.PoolName, file.ErrIO)))
	return m.state.Devices.Close()
}

// Unsynced holds the files whose writes were lost before anything vouched for them.
// The next fsync of each fails.
type Unsynced struct{ files sync.Map }

// Add lists a file, and reports whether it was new to the list.
func (u *Unsynced) Add(id file.ID) bool {
	_, known := u.files.Swap(id, true)
	return !known
}

// Has reports whether a file is listed.
func (u *Unsynced) Has(id file.ID) bool {
	_, known := u.files.Load(id)
	return known
}

func (u *Unsynced) take(id file.ID) bool {
	_, known := u.files.LoadAndDelete(id)
	return known
}
