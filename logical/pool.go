package logical

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/logical/internal/pack"
	"loris/logical/internal/record"
	"loris/logical/internal/space"
	"loris/physical"
)

// MainVolume is the volume that a new pool has.
const MainVolume file.VolumeID = 1

// Generation orders the states of a pool. It rises with users' changes.
type Generation uint64

// Options configure an open pool.
type Options struct {
	// ReadOnly forbids every write to the devices.
	ReadOnly bool
	// Manual turns off the checkpoint timer and all background work.
	Manual bool
	// Log, if set, is told what happens to devices and files.
	Log *slog.Logger
	// NotBefore refuses devices that hold only an older state, with [ErrOld].
	NotBefore Generation
	// Recorded, if set, is told of each state that has reached all of the
	// metadata devices. It must not call the pool.
	Recorded func(Generation)
}

// Pool is an open pool. It is safe for concurrent use.
type Pool struct {
	options Options
	log     *slog.Logger
	label   physical.Label // of one member, for the pool's ID and name

	index   index.Index
	journal *intent.Journal
	ledger  space.Ledger
	view    atomic.Pointer[view]
	spares  sync.Pool // of slabs
	coders  coders
	packer  pack.Packer
	quotas  quotas
	watches watches
	repairs repairs
	steps   chan struct{} // one token for each step of a move that is in memory

	writer     sync.Mutex
	stable     sync.RWMutex
	state      record.Record // the last record, and what the next will say, but for its devices
	devices    [cell.MaxDevices]*device
	unswitched unswitched
	pages      pageStore
	cache      file.Drainer
	replayed   [][]file.Change // the log of a read-only pool
	changed    bool            // a user's change awaits a record
	logUnread  bool            // the record names a log whose devices were all away
	announce   bool            // the next record goes to every device
	recent     cell.Devices    // that took the last new cell

	stopped    atomic.Pointer[error]
	dirty      atomic.Bool   // something awaits a checkpoint
	nextNumber atomic.Uint64 // a file.Number
	copies     atomic.Int64  // of the metadata, that policies call for
	recorded   atomic.Int64  // the copies that the last checkpoint has, of the log too
	widening   widening
	requests   atomic.Uint64 // from above, for background work to yield to
	refused    atomic.Pointer[shortfall]
	levelled   atomic.Pointer[cell.ID] // where rebalancing goes on
	// A read without a lock is good if neither of its counters has moved.
	recodes atomic.Uint64
	drops   [256]atomic.Uint64 // by file number

	reliance atomic.Pointer[record.Reliance] // that policies call for

	rollbacks sync.Mutex // held during one
	unsynced  sync.Map   // file.IDs whose writes went with a device
	chores    chores
}

// view is the pool as the writer last published it.
type view struct {
	record.Record
	devices [cell.MaxDevices]*device
	modules [cell.MaxDevices]physical.Module // that can be read
	members [cell.MaxDevices]physical.Member // that are live
	usage   [cell.MaxDevices]physical.Usage
	catalog *index.Catalog

	all      cell.Devices
	readable cell.Devices
	live     cell.Devices // readable and in use
	usable   cell.Devices // live and not leaving
	staying  cell.Devices // not leaving, whether or not they are here
	aloof    bool
}

// publish shows the writer's state to everyone else.
func (p *Pool) publish() {
	v := &view{Record: p.snapshot(), devices: p.devices, catalog: p.index.Catalog(), aloof: p.aloof()}
	var m space.Measures
	for d := range p.eachDevice(cell.AllDevices) {
		n := d.Number
		v.all |= n.Set()
		if !d.Leaving {
			v.staying |= n.Set()
		}
		if d.module != nil {
			v.readable |= n.Set()
			v.modules[n], v.usage[n] = d.module, d.usage()
		}
		if d.live() {
			v.live |= n.Set()
			v.members[n] = d.member
			u := v.usage[n]
			m.Free[n] = min(u.Size-u.Used-u.Waiting, u.Room)
			m.Reserve[n], m.Metadata[n] = u.Room-m.Free[n], max(0, u.Used-v.Totals.Held[n])
			m.Movable[n] = v.Totals.Held[n] + u.Waiting
		}
	}
	v.usable = v.live & v.staying
	m.Devices, m.Owed = v.usable, v.promised()
	for width := 1; width < len(m.Stored); width++ {
		m.Stored[width] = v.Totals.Stored[width] / file.Block(width)
	}
	m.Pages[v.Copies] = p.pages.unwritten()
	p.view.Store(v)
	p.ledger.Measure(&m)
}

// snapshot returns the record that describes the present state.
func (p *Pool) snapshot() record.Record {
	r := p.state
	r.Totals, r.NextNumber = p.index.Totals.Clone(), min(file.Number(p.nextNumber.Load()), file.MaxNumber+1)
	for d := range p.eachDevice(cell.AllDevices) {
		r.Devices = append(r.Devices, d.described())
	}
	return r
}

// device returns what the view knows of a device.
func (v *view) device(n cell.Device) *record.Device {
	for i := range v.Devices {
		if v.Devices[i].Number == n {
			return &v.Devices[i]
		}
	}
	return nil
}

// aloof reports whether a device is away and no user has changed the pool since
// it left. Until one does, nothing is moved or released, so that the pool can
// still give way to that device if it has been written to elsewhere.
func (p *Pool) aloof() bool {
	for d := range p.eachDevice(cell.AllDevices) {
		if !p.changed && d.Left >= p.state.Changed && !d.live() {
			return true
		}
	}
	return false
}

// writable returns why the pool takes no changes, if it does not.
func (p *Pool) writable() error {
	if p.options.ReadOnly {
		return fmt.Errorf("pool %s is %w", p.label.PoolName, file.ErrReadOnly)
	}
	if err := p.stopped.Load(); err != nil {
		return *err
	}
	return nil
}

// stop ends all writing if err is not nil, so that a half-made change is never
// checkpointed. The devices keep the last checkpoint and the intent log.
func (p *Pool) stop(cause error) error {
	if cause == nil {
		return nil
	}
	// The cause's own kind is hidden: to the layers above, this is an I/O error.
	err := fmt.Errorf("pool %s has stopped writing (%s); mend its devices and mount it again: %w", p.label.PoolName, cause.Error(), file.ErrIO)
	if p.stopped.CompareAndSwap(nil, &err) {
		p.log.Error("the pool has stopped writing", "cause", cause)
	}
	return *p.stopped.Load()
}

// write runs work as the writer. An error or a panic there stops the pool.
func (p *Pool) write(work func() error) error { return p.writeFor(nil, work) }

// catchUp completes the moves that are written, and faults what has failed.
func (p *Pool) catchUp() error { return p.write(func() error { return nil }) }

// writeFor is write for a relay, whose own cells may stay unswitched.
func (p *Pool) writeFor(r *relay, work func() error) (err error) {
	p.writer.Lock()
	defer p.writer.Unlock()
	if err := p.writable(); err != nil {
		return err
	}
	defer func() {
		if cause := recover(); cause != nil {
			_ = p.stop(fmt.Errorf("panic: %v", cause))
			panic(cause)
		}
	}()
	if r != p.unswitched.relay || p.anyFailed() {
		err = p.switchAll()
	}
	if err == nil && p.unswitched.jobs == nil {
		err = p.dropFailed()
	}
	if err == nil {
		err = work()
	}
	p.publish()
	return p.stop(err)
}

// change runs work as the writer, and has the result checkpointed soon.
func (p *Pool) change(work func() error) error {
	return p.write(func() error {
		p.soil()
		if err := work(); err != nil {
			return err
		}
		return p.relieve()
	})
}

// command is change for what an administrator asked for, which counts as a
// user's change and is durable when it returns.
func (p *Pool) command(work func() error) error {
	return p.change(func() error {
		p.changed = true
		if err := work(); err != nil {
			return err
		}
		return p.drain(p.cache, true)
	})
}

// begin prepares for long work that an administrator or a plugin asked for.
func (p *Pool) begin(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return p.write(func() error {
		if p.aloof() {
			p.changed = true
			p.soil()
			return p.drain(p.cache, true)
		}
		return p.drain(p.cache, false)
	})
}
