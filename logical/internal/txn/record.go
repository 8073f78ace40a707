package txn

import (
	"fmt"
	"math/rand/v2"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/logical/internal/chunk"
	"loris/logical/internal/intent"
	"loris/logical/internal/record"
	"loris/physical"
)

// header is the part of the record that no other package owns.
type header struct {
	ID, Parent        record.ID
	Sequence, Changed record.Sequence
	Holders           chunk.Devices
	Log               intent.Logs
	Format            physical.FormatVersion
	Features          feature.Set
	Sections          record.Sections
}

func headerOf(r *record.Record) header {
	return header{r.ID, r.Parent, r.Sequence, r.Changed, r.Holders, r.Log, r.Format, r.Features, r.Sections}
}

// recorder holds the last record's header, and what the next one must say.
type recorder struct {
	header
	userChange bool // a user's change awaits a record
	announce   bool // the next record goes to every device
	logDamaged bool // some of the log that the pool opened with was lost
	logSpent   bool // a checkpoint was cut and then given up, so the next needs new logs
	logUnread  bool // the record names a log whose devices were all away
}

// describe returns the record of the present state.
func (tx *Tx) describe() *record.Record {
	h := tx.header
	return &record.Record{
		ID: h.ID, Parent: h.Parent, Sequence: h.Sequence, Changed: h.Changed, Holders: h.Holders, Log: h.Log,
		Format: h.Format, Features: h.Features, Sections: h.Sections,
		Metadata: tx.Metadata.Describe(), NextNumber: tx.m.NextNumber(), Totals: *tx.Totals(), Devices: tx.Devices.Describe(),
	}
}

// record commits what is left, and writes the record of a checkpoint.
func (tx *Tx) record(next cut) error {
	if err := tx.Secure(true, nil, nil); err != nil {
		return err
	}
	tx.advance(next)
	if err := tx.writeRecord(); err != nil {
		return err
	}
	tx.recorded(next)
	return nil
}

// advance brings the header up to date for a checkpoint's record.
func (tx *Tx) advance(next cut) {
	m, logs := tx.m, next.logs
	if tx.userChange {
		tx.Changed, tx.userChange = tx.Sequence+1, false
		m.Notifier.UserChange.Send()
		m.Notifier.Compactable.Send()
	}
	if !tx.logUnread {
		tx.Log = logs
	} else if !tx.Guarded() { // what it holds no longer fits, and must never be read
		tx.Log, tx.logUnread = freshLogs(logs.Devices), false
	}
}

// recorded follows a checkpoint's record.
func (tx *Tx) recorded(next cut) {
	m := tx.m
	tx.clean = tx.version()
	if !tx.Guarded() {
		tx.Devices.Release()
	}
	tx.resumeLog(next.epoch)
	tx.Metadata.Recorded()
	m.Notifier.Recorded.Send()
	if m.Recorded != nil {
		m.Recorded(tx.Changed)
	}
}

// writeRecord records the modules' committed roots on every metadata device. When the
// devices in use change, every device is told, so that none is left pointing at an
// older state.
func (tx *Tx) writeRecord() error {
	for {
		holders := tx.Metadata.Holders()
		if holders == 0 {
			return fmt.Errorf("no device can take a checkpoint: %w", file.ErrIO)
		}
		targets := holders
		if tx.announce || holders != tx.Holders {
			targets = tx.Devices.View().Online
		}
		tx.announce, tx.Holders = false, holders
		tx.sendRecord(targets)
		if faults, err := tx.FaultFailed(nil); err != nil || !faults {
			return err
		}
	}
}

// sendRecord writes the next record to some devices. Those that fail are left to be faulted.
func (tx *Tx) sendRecord(to chunk.Devices) {
	tx.Parent, tx.ID = tx.ID, record.ID(rand.Uint64())
	tx.Sequence++
	tx.Devices.WriteRecord(to, tx.describe().Encode())
}
