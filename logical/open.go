package logical

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/logical/internal/record"
	"loris/physical"
)

// The reasons why a set of devices cannot be opened as a pool.
var (
	ErrOld   = errors.New("the devices hold an older state of the pool than was last seen")
	ErrSplit = errors.New("parts of the pool were written apart")
	ErrTwins = errors.New("two devices are copies of each other")
)

func newPool(label physical.Label, state record.Record, o Options) *Pool {
	p := &Pool{options: o, log: o.Log, label: label, state: state, cache: single(nil), steps: make(chan struct{}, stepsInMemory)}
	if p.log == nil {
		p.log = slog.New(slog.DiscardHandler)
	}
	p.state.Devices, p.pages.pool = nil, p
	p.index = index.Index{Tree: tree.Open(state.Index, &p.pages, indexMemory), Totals: state.Totals}
	p.journal = intent.NewJournal(p.writeLog)
	p.nextNumber.Store(uint64(state.NextNumber))
	p.copies.Store(int64(state.Copies))
	p.reliance.Store(&state.Reliance)
	p.recorded.Store(int64(state.Achieved))
	p.chores.init()
	return p
}

func freshLogs(devices cell.Devices) intent.Logs {
	tag := intent.Tag(rand.Uint64())
	return intent.Logs{Current: tag, Next: tag.Successor(), Devices: devices}
}

// Create makes a pool of newly formatted members, with one volume whose files
// have the given RAID level by default. If that is zero, they are mirrored where
// there are devices enough. The pool owns the members once Create has succeeded.
func Create(candidates []Candidate, raid file.RAID, o Options) (*Pool, error) {
	if len(candidates) == 0 {
		return nil, fmt.Errorf("%w: a pool needs a device", file.ErrInvalid)
	}
	if raid == (file.RAID{}) {
		if raid = (file.RAID{Level: file.Mirror, Data: 1, Spare: 1}); len(candidates) == 1 {
			raid = file.RAID{Level: file.None, Data: 1}
		}
	}
	if err := meets(raid, len(candidates)); err != nil {
		return nil, err
	}
	copies := max(2, int(raid.Spare)+1)
	state := record.Record{Copies: copies, Achieved: copies, IndexEnd: pageBlocks, NextNumber: file.FirstNumber, Log: freshLogs(0)}
	state.Reliance.Copies = int(raid.Spare) + 1
	p := newPool(candidates[0].Member.Label(), state, o)
	devices, err := p.enrol(candidates, nil)
	if err != nil {
		return nil, err
	}
	err = p.command(func() error {
		p.admitDevices(devices)
		p.state.Scattered = false
		main := index.Volume{ID: MainVolume, Name: "main", Policy: file.Policy{RAID: raid}, Epoch: 1}
		return errors.Join(p.index.PutVolume(main), p.index.TakeVolume(main.ID))
	})
	if err != nil {
		return nil, err
	}
	p.start()
	return p, nil
}

// Open opens the pool that members belong to, with those that are present. It
// owns the members once it has succeeded, and closes any that have left the pool.
func Open(members []physical.Member, o Options) (*Pool, error) {
	found, err := newestRecords(members)
	if err != nil {
		return nil, err
	}
	chosen, err := chooseRecord(found)
	if err != nil {
		return nil, err
	}
	if Generation(chosen.Changed) < o.NotBefore {
		return nil, ErrOld
	}
	p := newPool(members[0].Label(), *chosen, o)
	strays := p.assemble(chosen, members)
	if err := p.load(); err != nil {
		return nil, err
	}
	if !o.ReadOnly {
		if err := p.write(func() error { return p.revive(found) }); err != nil {
			return nil, err
		}
		// A volume that is left half rolled back takes no changes; the others do.
		if err := p.finishRollbacks(); err != nil {
			p.log.Error("a rollback could not be finished", "cause", err)
		}
		p.start()
	}
	for _, m := range strays {
		p.log.Warn("a device no longer belongs to the pool", "id", m.Label().Device)
		_ = m.Close() // nothing was written to it
	}
	return p, nil
}

func newestRecords(members []physical.Member) (found []record.Found, err error) {
	for i, m := range members {
		if m.Label().Pool != members[0].Label().Pool {
			return nil, fmt.Errorf("%w: the devices belong to different pools", file.ErrInvalid)
		}
		if slices.ContainsFunc(members[:i], func(other physical.Member) bool { return other.Label().Device == m.Label().Device }) {
			return nil, ErrTwins
		}
		records, readErr := m.Records()
		if len(records) > 0 {
			var r *record.Record
			if r, readErr = record.Decode(records[0]); readErr == nil {
				found = append(found, record.Found{On: m.Label().Device, Record: r})
			}
		}
		err = errors.Join(err, readErr)
	}
	if len(found) == 0 {
		return nil, errors.Join(fmt.Errorf("no device holds a checkpoint: %w", file.ErrCorrupt), err)
	}
	return found, nil
}

func chooseRecord(found []record.Found) (*record.Record, error) {
	chosen, err := record.Choose(found)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSplit, err)
	}
	// Only a metadata device can vouch that there is no newer record.
	var holders []string
	for _, d := range chosen.Devices {
		if !chosen.Holders.Has(d.Number) {
			continue
		}
		if slices.ContainsFunc(found, func(f record.Found) bool { return f.On == d.ID }) {
			return chosen, nil
		}
		holders = append(holders, d.Name)
	}
	return nil, fmt.Errorf("the metadata is on %v, and none of those can be read: %w", holders, file.ErrIO)
}

// assemble matches members with a record's devices, and returns those left over.
func (p *Pool) assemble(r *record.Record, members []physical.Member) (strays []physical.Member) {
	for _, described := range r.Devices {
		p.devices[described.Number] = newDevice(described)
	}
	for _, m := range members {
		if described := r.Find(m.Label().Device); described != nil {
			p.devices[described.Number].member = m
		} else {
			strays = append(strays, m)
		}
	}
	for d := range p.eachDevice(cell.AllDevices) {
		if d.member != nil {
			if err := p.openModule(d, len(r.Devices)); err != nil {
				p.log.Error("device faulted", "device", d.Name, "cause", err)
				d.faulted.Store(true)
				d.Broken = d.Broken || errors.Is(err, file.ErrCorrupt)
			} else if _, err := d.module.Stat(indexFile()); errors.Is(err, physical.ErrBroken) {
				d.Broken = true // as is an old copy of the device, which lacks the root
				d.checksumErrors.Add(1)
			}
		}
		switch {
		case d.module == nil || d.Broken:
			p.leave(d)
		case d.Left != 0:
			d.Left, p.announce, p.state.Scattered = 0, true, true
		}
	}
	p.publish()
	return strays
}

// load reads the volumes and the intent log.
func (p *Pool) load() (err error) {
	if err := p.index.Load(p.options.ReadOnly); err != nil {
		return err
	}
	p.publish()
	var regions []intent.Region
	for d := range p.eachDevice(p.state.Log.Devices) {
		if d.member != nil {
			regions = append(regions, d.member)
		}
	}
	if p.state.Log.Devices == 0 {
		return nil
	}
	if p.logUnread = p.outlivesLog(); p.logUnread {
		p.log.Warn("no local device is present, so the pool is at its last checkpoint")
		return nil
	}
	if p.replayed, err = intent.Read(p.state.Log, regions); err != nil {
		return err
	}
	all := slices.Concat(p.replayed...)
	if err := cmp.Or(p.accepts(all), precheck.Operation(all, p.Stat)); err != nil {
		return fmt.Errorf("the intent log does not fit the last checkpoint (%s): %w", err.Error(), file.ErrCorrupt)
	}
	return nil
}

// revive readies an opened pool for writing.
func (p *Pool) revive(found []record.Found) error {
	// A device that is absent may hold a record that a power cut kept from the
	// others. Before anything that it names is overwritten, they must disown it.
	current := 0
	for _, f := range found {
		if d := f.Find(f.On); f.ID == p.state.ID && d != nil && p.state.Holders.Has(d.Number) {
			current++
		}
		if f.Sequence >= p.state.Sequence && f.ID != p.state.ID {
			p.state.Sequence, p.announce = f.Sequence, true
		}
	}
	// An absent log device may hold a batch that never reached the others. If all
	// are absent, their log still counts until the next checkpoint.
	if len(p.replayed) == 0 && !p.logUnread && p.state.Log.Devices&^p.liveSet() != 0 {
		p.state.Log, p.announce = freshLogs(p.logDevices()), true
	}
	if p.announce = p.announce || current < p.state.Holders.Count(); p.announce {
		if err := p.writeRecord(); err != nil {
			return err
		}
	}
	for d := range p.eachDevice(p.liveSet()) {
		bad, err := d.member.Mend(true)
		if d.fail(err); bad > 0 {
			p.log.Warn("mended copies of the label or the record", "device", d.Name, "copies", bad)
		}
	}
	if err := p.dropFailed(); err != nil {
		return err
	}
	if len(p.replayed) > 0 {
		b := p.newBatch()
		b.replay = true
		if err := b.apply(slices.Concat(p.replayed...), true); err != nil {
			return err
		}
		p.replayed = nil
		p.heedPolicies()
		return p.record(0, freshLogs(p.logDevices()))
	}
	if p.resume(0); p.state.Log.Devices != p.logDevices() {
		p.journal.Bar()
	}
	return nil
}

// Close finishes the waiting repairs, makes everything durable, and releases
// the devices.
func (p *Pool) Close() error {
	p.chores.end()
	var err error
	if !p.options.ReadOnly {
		err = errors.Join(p.repair(), p.Checkpoint())
	}
	p.writer.Lock()
	defer p.writer.Unlock()
	closed := fmt.Errorf("pool %s is closed: %w", p.label.PoolName, file.ErrIO)
	p.stopped.Store(&closed)
	for d := range p.eachDevice(cell.AllDevices) {
		if d.member != nil {
			err = errors.Join(err, d.member.Close())
			d.member = nil
		}
	}
	return err
}
