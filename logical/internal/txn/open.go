package txn

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/logical/internal/devset"
	"loris/logical/internal/metastore"
	"loris/logical/internal/record"
	"loris/physical"
)

// The reasons why a set of devices cannot be opened as a pool.
var (
	ErrOld   = errors.New("the devices hold an older state of the pool than was last seen")
	ErrSplit = errors.New("parts of the pool were written apart")
	ErrTwins = errors.New("two devices are copies of each other")
)

// Blueprint describes a new pool.
type Blueprint struct {
	Candidates []devset.Candidate
	RAID       file.RAID              // of its safest files
	Format     physical.FormatVersion // zero for the newest that its devices can have
	// Populate makes the first entries of the index.
	Populate func(*Tx) error
}

// Create makes a pool. It hands the new manager to assemble, which returns its applier.
// The manager owns the candidates' members once it has succeeded.
func Create(config Config, b Blueprint, assemble func(*Manager) Applier) error {
	m := newManager(config, &record.Record{Metadata: metastore.Initial(b.RAID), NextNumber: file.FirstNumber, Log: freshLogs(0)}, assemble)
	m.journal.Encrypt(logCipher(b.Candidates[0].Member))
	m.state.adopt(cmp.Or(b.Format, newestFormat(b.Candidates)))
	return m.Update(Options{User: true, Durable: true}, func(tx *Tx) error {
		recruits, err := tx.Devices.Vet(b.Candidates, 0)
		if err != nil {
			return err
		}
		if err := tx.Join(recruits); err != nil {
			return err
		}
		return b.Populate(tx)
	})
}

// Repairer makes a damaged index sound, before anything else reads it.
type Repairer interface {
	// Survey looks at the index without changing it, and may refuse to go on.
	Survey(*Manager) error
	// Repair takes no checkpoint, so a power cut leaves all of its work or none.
	Repair(*Tx) error
}

// Opening says how a pool is opened.
type Opening struct {
	// NotBefore refuses a pool whose last change came earlier.
	NotBefore record.Sequence
	Repair    Repairer // if any
}

// Open opens the pool that members belong to. The manager owns the members once it has
// succeeded, and closes any that have left the pool.
func Open(config Config, members []physical.Member, o Opening, assemble func(*Manager) Applier) error {
	for _, m := range members {
		if err := config.checkEncryption(m); err != nil {
			return err
		}
	}
	found, err := newestRecords(members)
	if err != nil {
		return err
	}
	chosen, err := chooseRecord(found)
	if err != nil {
		return err
	}
	if chosen.Changed < o.NotBefore {
		return ErrOld
	}
	if err := chosen.Writable(); err != nil && (!config.ReadOnly || config.Rehearsal) {
		return err
	}
	m := newManager(config, chosen, assemble)
	m.journal.Encrypt(logCipher(members[0]))
	tx := &Tx{state: &m.state, m: m} // nobody else has the manager yet
	strays, err := tx.load(chosen, members)
	if err != nil {
		return err
	}
	if o.Repair == nil {
		err = tx.loadIndex(false)
	} else {
		err = o.Repair.Survey(m)
	}
	if err == nil && m.Writable() == nil {
		var cause error
		err = m.Update(Options{}, func(tx *Tx) error {
			cause = tx.recover(found, o.Repair)
			return m.stop(cause)
		})
		if errors.Is(cause, errUnreplayable) {
			err = cause
		}
	}
	if err != nil {
		return err
	}
	if !config.ReadOnly {
		m.resumeUpgrade()
	}
	for _, stray := range strays {
		m.Log.Warn("a device no longer belongs to the pool", "id", stray.Label().Device)
		_ = stray.Close() // nothing was written to it
	}
	return nil
}

func newestRecords(members []physical.Member) (found []record.Found, err error) {
	for i, m := range members {
		if m.Label().Pool != members[0].Label().Pool {
			return nil, fmt.Errorf("%w: the devices belong to different pools", file.ErrInvalid)
		}
		if slices.ContainsFunc(members[:i], func(other physical.Member) bool { return other.Label().Device == m.Label().Device }) {
			return nil, ErrTwins
		}
		r, readErr := newestRecord(m)
		if errors.Is(readErr, physical.ErrNewer) { // an older record elsewhere must not stand in for it
			return nil, readErr
		}
		if r != nil {
			found = append(found, record.Found{On: m.Label().Device, Record: r})
		}
		err = errors.Join(err, readErr)
	}
	if len(found) == 0 {
		return nil, errors.Join(fmt.Errorf("no device holds a checkpoint: %w", file.ErrCorrupt), err)
	}
	return found, nil
}

func newestRecord(m physical.Member) (*record.Record, error) {
	records, err := m.Records()
	if len(records) == 0 {
		return nil, err
	}
	return record.Decode(records[0])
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

// load opens the devices, and reads the intent log. It writes nothing.
func (tx *Tx) load(r *record.Record, members []physical.Member) (strays []physical.Member, err error) {
	strays, differ, err := tx.Devices.Assemble(r, members)
	if err != nil {
		return nil, err
	}
	if differ {
		tx.DevicesChanged()
	}
	tx.Publish()
	return strays, tx.readLog()
}

// loadIndex reads what is kept in memory of the index, and holds the log against it.
func (tx *Tx) loadIndex(repairing bool) error {
	if err := tx.Load(tx.m.Writable() != nil); err != nil {
		return err
	}
	tx.m.Losses.load()
	tx.m.Space.MeasureSnapshots()
	tx.Publish()
	return tx.vetLog(repairing)
}

// recover readies an opened pool for writing, repairs it if that is asked for, and
// replays its intent log.
func (tx *Tx) recover(found []record.Found, repair Repairer) error {
	if !tx.m.Rehearsal {
		if err := tx.disownOthers(found); err != nil {
			return err
		}
		if err := tx.repairLabels(); err != nil {
			return err
		}
	}
	tx.clean = tx.version()
	if repair != nil {
		if err := repair.Repair(tx); err != nil {
			return err
		}
		if err := tx.loadIndex(true); err != nil {
			return err
		}
	}
	repaired := tx.version() != tx.clean
	if repaired {
		tx.MarkUserChange()
	}
	if repaired || len(tx.replayed) > 0 || tx.logDamaged {
		return tx.replay(repair != nil)
	}
	tx.resumeLog(0)
	if tx.Log.Devices != tx.Metadata.LogDevices() {
		tx.BarLog()
	}
	return nil
}

// disownOthers writes a record if an absent device may hold one that a power cut kept
// from the others. That must come before anything that it names is overwritten.
func (tx *Tx) disownOthers(found []record.Found) error {
	current := 0
	for _, f := range found {
		if d := f.Find(f.On); f.ID == tx.ID && d != nil && tx.Holders.Has(d.Number) {
			current++
		}
		if f.Sequence >= tx.Sequence && f.ID != tx.ID {
			tx.Sequence, tx.announce = f.Sequence, true
		}
	}
	// An absent log device may hold a batch that never reached the others. If all
	// are absent, their log still counts until the next checkpoint.
	if len(tx.replayed) == 0 && !tx.logDamaged && !tx.logUnread && tx.Log.Devices&^tx.Devices.View().Online != 0 {
		tx.Log, tx.announce = freshLogs(tx.Metadata.LogDevices()), true
	}
	tx.announce = tx.announce || current < tx.Holders.Count()
	if !tx.announce {
		return nil
	}
	return tx.writeRecord()
}

// repairLabels rewrites the bad copies of each device's label and record. A device
// that is an old copy of itself may lack the pool's format.
func (tx *Tx) repairLabels() error {
	v := tx.Devices.View()
	for n := range v.Online.All() {
		d := v.Device(n)
		d.Fail(upgrade(d.Member, tx.Format))
		bad := tx.Devices.RepairLabels(n)
		if bad > 0 {
			tx.m.Log.Warn("repaired copies of the label or the record", "device", d.Name, "copies", bad)
		}
	}
	_, err := tx.FaultFailed(nil)
	return err
}
