package logical

import (
	"fmt"
	"math/rand/v2"
	"time"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/intent"
	"loris/logical/internal/record"
)

// maxTouched is how many uncommitted spots a device may have.
const maxTouched = 1 << 15

// single is a cache that holds one operation, or none.
type single []file.Change

func (op single) Drain(cut func(), apply func([]file.Change) error) error {
	cut()
	return apply(op)
}

// Attach implements [file.Backing].
func (p *Pool) Attach(cache file.Drainer) [][]file.Change {
	p.writer.Lock()
	defer p.writer.Unlock()
	p.cache = cache
	return p.replayed
}

// WriteBack implements [file.Backing].
func (p *Pool) WriteBack() error {
	if p.options.ReadOnly {
		return nil
	}
	return p.write(func() error { return p.drain(p.cache, false) })
}

// Checkpoint makes everything so far durable.
func (p *Pool) Checkpoint() error {
	if p.options.ReadOnly {
		return nil
	}
	return p.write(func() error { return p.drain(p.cache, true) })
}

// drain takes the operations from a cache, and perhaps makes a checkpoint of them.
func (p *Pool) drain(cache file.Drainer, checkpoint bool) error {
	b := p.newBatch()
	var epoch intent.Epoch
	var logDevices cell.Devices
	cut := func() {
		p.ledger.Cut()
		p.quotas.cut()
		b.logged = p.journal.Drained()
		if checkpoint = checkpoint && p.dirty.Swap(false); checkpoint {
			p.heedPolicies()
			if logDevices = p.logDevices(); logDevices != p.state.Log.Devices || p.logUnread {
				p.journal.Bar()
			}
			epoch = p.journal.Cut()
		}
	}
	err := cache.Drain(cut, func(changes []file.Change) error {
		p.changed = p.changed || len(changes) > 0
		return b.apply(changes, checkpoint)
	})
	if err != nil {
		return err
	}
	p.publish()
	p.quotas.placed()
	if p.ledger.Placed(); !checkpoint {
		return nil
	}
	return p.record(epoch, intent.Logs{Current: p.state.Log.Next, Next: p.state.Log.Next.Successor(), Devices: logDevices})
}

func (b *batch) apply(changes []file.Change, checkpoint bool) error {
	return b.run(func() error { return b.stage(changes) }, checkpoint)
}

// run stages changes and writes them. By its end, no single failure can lose them
// and something that was durable.
func (b *batch) run(stage func() error, checkpoint bool) error {
	p := b.pool
	locked := func(work func() error) error {
		p.stable.Lock()
		defer p.stable.Unlock()
		return work()
	}
	err := locked(func() error {
		if err := stage(); err != nil {
			return err
		}
		return b.write(false)
	})
	for faults := true; faults && err == nil; {
		if checkpoint {
			err, b.urgent = p.pages.write(), cell.AllDevices
		}
		for d := range p.eachDevice(cell.AllDevices) {
			if len(d.touched) > maxTouched {
				b.urgent |= d.Number.Set()
			}
		}
		if err == nil {
			p.commit(b.urgent, checkpoint)
			faults, err = p.recoverFrom(func() error { return locked(func() error { return b.write(true) }) })
		}
	}
	return err
}

// record commits what is left, and writes the record of a checkpoint.
func (p *Pool) record(epoch intent.Epoch, logs intent.Logs) error {
	for faults := true; faults; {
		err := p.pages.write()
		if err != nil {
			return err
		}
		p.commit(cell.AllDevices, true)
		if faults, err = p.recoverFrom(nil); err != nil {
			return err
		}
	}
	if p.changed {
		p.state.Changed, p.changed = p.state.Sequence+1, false
		p.chores.changed.ring()
		p.chores.untidy.ring()
	}
	if !p.logUnread {
		p.state.Log = logs
	} else if !p.aloof() { // what it holds no longer fits, and must never be read
		p.state.Log, p.logUnread = freshLogs(logs.Devices), false
	}
	if err := p.writeRecord(); err != nil {
		return err
	}
	if !p.aloof() {
		for d := range p.eachDevice(p.liveSet()) {
			d.module.Release()
		}
	}
	p.resume(epoch)
	if p.recorded.Store(int64(p.state.Achieved)); p.reliesMore() {
		p.recorded.Store(0)
	}
	if p.options.Recorded != nil {
		p.options.Recorded(Generation(p.state.Changed))
	}
	return nil
}

// writeRecord records the modules' committed roots on every live metadata
// device. When the devices in use change, every device is told, so that none is
// left pointing at an older state.
func (p *Pool) writeRecord() error {
	for faults := true; faults; {
		holders := p.metadataDevices()
		if holders == 0 {
			return fmt.Errorf("no device can take a checkpoint: %w", file.ErrIO)
		}
		targets := holders
		if p.announce || holders != p.state.Holders {
			targets = p.liveSet()
		}
		p.announce, p.state.Holders = false, holders
		p.state.Parent, p.state.ID = p.state.ID, record.ID(rand.Uint64())
		p.state.Sequence++
		r := p.snapshot()
		stored := r.Encode()
		together(targets, func(n cell.Device) { p.devices[n].fail(p.devices[n].member.WriteRecord(stored)) })
		var err error
		if faults, err = p.recoverFrom(nil); err != nil {
			return err
		}
	}
	return nil
}

// resume lets the journal use the logs that the last record names.
func (p *Pool) resume(durable intent.Epoch) {
	p.publish()
	capacity, logs := file.MaxBlock, p.state.Log
	for d := range p.eachDevice(logs.Devices & p.liveSet()) {
		capacity = min(capacity, intent.Capacity(d.member))
	}
	// The first change after a device has left must show in a record.
	if logs.Devices == 0 || logs.Devices&^p.liveSet() != 0 || p.aloof() {
		capacity = 0
	}
	p.journal.Resume(durable, logs, capacity)
}

// writeLog is the journal's [intent.Writer].
func (p *Pool) writeLog(tag intent.Tag, at file.Block, blocks [][]byte) bool {
	v := p.view.Load()
	if v.Log.Devices == 0 || v.Log.Devices&^v.live != 0 {
		return false
	}
	together(v.Log.Devices, func(n cell.Device) {
		defer v.devices[n].meters.logged.Since(time.Now(), filled(blocks))
		v.devices[n].fail(v.members[n].WriteLog(tag.Start(v.members[n].LogSize())+at, blocks))
	})
	for n := range v.Log.Devices.All() {
		if v.devices[n].failure.Load() != nil {
			return false
		}
	}
	return true
}

// Sync implements [file.Stack].
func (p *Pool) Sync(id file.ID) error {
	if p.options.ReadOnly {
		return nil
	}
	err := p.writable()
	if err == nil && p.copies.Load() > p.recorded.Load() {
		err = p.widen()
	}
	for err == nil {
		epoch := p.journal.Sync(id)
		if epoch == 0 {
			break
		}
		err = p.write(func() error {
			if p.journal.Durable() >= epoch {
				return nil
			}
			return p.drain(p.cache, true)
		})
	}
	if _, lost := p.unsynced.LoadAndDelete(id); lost && err == nil {
		return fmt.Errorf("a device failed before it had stored writes to file %v: %w", id, file.ErrIO)
	}
	return err
}
