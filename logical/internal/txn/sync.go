package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/admit"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/intent"
	"loris/logical/internal/metastore"
)

// Admit sets space aside for an operation that the cache is about to take, notes it for
// Sync, and returns its lane. It does not need the writer lock.
func (m *Manager) Admit(op []file.Change, policy file.Policy, exact bool) (lane.Lane, error) {
	if err := cmp.Or(m.Writable(), m.Index.Catalog().Accepts(op), m.Index.Avoids(op)); err != nil {
		return 0, err
	}
	var claim admit.Claim
	if err := m.Space.Operation(op, policy, exact, &claim); err != nil {
		return 0, err
	}
	m.Losses.admit(op)
	m.Notifier.MarkDirty()
	in, tracked := m.sort(op, policy, &claim)
	if tracked > m.Limits.TrackedFiles {
		m.Notifier.CheckpointDue.Send()
	}
	return in, nil
}

// Sync makes a file's operations durable. It needs the writer lock only if that takes
// a checkpoint.
func (m *Manager) Sync(id file.ID) error {
	if m.ReadOnly {
		return nil
	}
	err := m.sync(id)
	if m.Unsynced.take(id) && err == nil {
		return fmt.Errorf("changes to file %v were lost before they were stored: %w", id, file.ErrIO)
	}
	return err
}

func (m *Manager) sync(id file.ID) error {
	if err := m.Writable(); err != nil {
		return err
	}
	if m.Metadata.RaisedDurably() { // the file is no safer than the metadata
		if err := m.SpreadMetadata(context.Background()); err != nil {
			return err
		}
		m.Notifier.MarkDirty()
		if err := m.Checkpoint(); err != nil {
			return err
		}
	}
	// The checkpoint that this call has waited for may have served it too. If that has left
	// the file out, or others keep changing it, the call takes one of its own.
	for _, share := range [...]bool{true, false} {
		epoch := m.journal.Sync(id)
		if epoch == 0 {
			return nil
		}
		shared := false
		served := func() bool {
			shared = share && m.journal.Durable() >= epoch
			return shared
		}
		if err := m.checkpointFor(id, served); err != nil || !shared {
			return err
		}
	}
	return nil
}

// checkpointFor takes a checkpoint that holds a file's operations, unless it finds, once it
// has its turn, that it has been served.
func (m *Manager) checkpointFor(id file.ID, served func() bool) error {
	ran, err := m.express(errand{files: []file.ID{id}, checkpoint: true, needless: served})
	if ran || err != nil {
		return err
	}
	return m.Update(Options{}, func(tx *Tx) error {
		if served() {
			return nil
		}
		return tx.Checkpoint()
	})
}

// SpreadMetadata brings every page of the index onto the metadata devices.
func (m *Manager) SpreadMetadata(ctx context.Context) (err error) {
	var pass metastore.Spread
	for done := !m.Metadata.Misplaced(); !done && err == nil; {
		done, err = m.SpreadStep(&pass)
		err = errors.Join(err, ctx.Err())
	}
	return err
}

// SpreadStep does one step of [Manager.SpreadMetadata].
func (m *Manager) SpreadStep(pass *metastore.Spread) (done bool, err error) {
	if !pass.Begun() {
		m.Index.RetryLostPages()
		m.FindDamage()
	}
	err = m.Update(Options{}, func(tx *Tx) (err error) {
		var cramped bool
		done, cramped, err = tx.Metadata.Spread(tx.Index, pass)
		if err != nil || !cramped {
			return err
		}
		return tx.Checkpoint()
	})
	return done, err
}

// BarLog keeps fsync from using the intent log until the next checkpoint, and reports
// whether the log holds anything.
func (tx *Tx) BarLog() (used bool) { return tx.m.journal.Bar() }

// OmitFromLog says that only a checkpoint can hold a file's latest change.
func (tx *Tx) OmitFromLog(id file.ID) { tx.m.journal.Omit(id) }

func freshLogs(devices chunk.Devices) intent.Logs {
	tag := intent.Tag(rand.Uint64())
	return intent.Logs{Current: tag, Next: tag.Successor(), Devices: devices}
}

// resumeLog lets the journal use the logs that the last record names.
func (tx *Tx) resumeLog(durable intent.Epoch) {
	tx.Publish()
	v, capacity := tx.Devices.View(), file.MaxBlock
	for n := range (tx.Log.Devices & v.Online).All() {
		capacity = min(capacity, intent.Capacity(v.Device(n).Member))
	}
	// The first change after a device has left must show in a record.
	if tx.Log.Devices == 0 || tx.Log.Devices&^v.Online != 0 || tx.Guarded() {
		capacity = 0
	}
	tx.m.journal.Resume(durable, tx.Log, capacity)
}

// writeLog is the journal's [intent.Writer].
func (m *Manager) writeLog(tag intent.Tag, at file.Block, blocks [][]byte) bool {
	devices, v := m.Status().Log.Devices, m.Devices.View()
	if devices == 0 || devices&^v.Online != 0 {
		return false
	}
	devset.Together(devices, func(n chunk.Device) {
		d := v.Device(n)
		d.WriteLog(tag.Start(d.Member.LogSize())+at, blocks)
	})
	return devices&v.Where((*devset.DeviceView).Failed) == 0
}
