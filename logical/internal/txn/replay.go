package txn

import (
	"cmp"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/logical/internal/metastore"
)

// readLog reads the operations in the intent log.
func (tx *Tx) readLog() (err error) {
	if tx.Log.Devices == 0 {
		return nil
	}
	v := tx.Devices.View()
	present := v.Where(func(d *devset.DeviceView) bool { return d.Member != nil })
	tx.logUnread = tx.Log.Devices&present == 0 && tx.Holders&present&v.Remote != 0
	if tx.logUnread {
		tx.m.Log.Warn("no local device is present, so the pool is at its last checkpoint")
		return nil
	}
	var regions []intent.Region
	for n := range (tx.Log.Devices & present).All() {
		regions = append(regions, v.Device(n).Member)
	}
	tx.replayed, tx.logDamaged, err = intent.Read(tx.Log, regions, tx.m.journal.Cipher())
	if tx.logDamaged {
		tx.m.Log.Error("part of the intent log cannot be read, so changes from just before the last crash may be lost")
		tx.m.Losses.Record(Unattributed(), index.Dropped)
	}
	return err
}

// vetLog drops the logged operations that damage keeps from being applied, and lists
// their files as lost. Unless there is damage to explain it, or the pool is being
// repaired, an operation that does not fit is an error.
func (tx *Tx) vetLog(repairing bool) error {
	exists := map[file.ID]bool{} // after the operations so far
	stat := func(id file.ID) (file.Info, error) {
		found, known := exists[id]
		switch {
		case !known:
			return tx.Stat(id)
		case !found:
			return file.Info{}, file.ErrNotFound
		}
		return file.Info{}, nil
	}
	var kept [][]file.Change
	for _, op := range tx.replayed {
		err := cmp.Or(tx.Catalog().Accepts(op), precheck.Operation(op, stat), tx.Avoids(op))
		if err != nil && !repairing && !tx.logDamaged && len(tx.LostPages()) == 0 {
			return fmt.Errorf("the intent log does not fit the last checkpoint (%s): %w", err.Error(), file.ErrCorrupt)
		}
		if err != nil {
			tx.dropLogged(op, err)
			continue
		}
		kept = append(kept, op)
		for i := range op {
			exists[op[i].File] = op[i].Kind != file.Delete
		}
	}
	tx.replayed = kept
	return nil
}

func (tx *Tx) dropLogged(op []file.Change, cause error) {
	tx.m.Log.Error("an operation in the intent log cannot be replayed", "cause", cause)
	tx.logDamaged = true
	tx.m.Losses.Record(Unattributed(), index.Dropped) // its files may not exist
	for i := range op {
		if kind := op[i].Kind; kind == file.Write || kind == file.Punch || kind == file.Resize {
			tx.m.Losses.Record(op[i].File, index.Dropped)
		}
	}
}

var errUnreplayable = fmt.Errorf("%w: the changes from just before a crash cannot all be replayed", file.ErrCorrupt)

// awaitedDevices returns the absent devices that may have what a replay could not read.
func (tx *Tx) awaitedDevices() (awaited chunk.Devices) {
	v := tx.Devices.View()
	for _, page := range tx.LostPages() {
		awaited |= metastore.Named(page.Ref.Place) & v.All &^ v.Readable
	}
	if tx.logDamaged {
		awaited |= tx.Log.Devices & v.Where(func(d *devset.DeviceView) bool { return d.Member == nil })
	}
	return awaited
}

// replay applies the logged operations, and ends the log with a checkpoint. Unless the
// pool is being repaired, it refuses to end a log that an absent device could save more of.
func (tx *Tx) replay(repairing bool) error {
	changes := slices.Concat(tx.replayed...)
	tx.replayed = nil
	if tx.m.Rehearsal {
		changes = slices.DeleteFunc(changes, func(c file.Change) bool { return c.Kind == file.Write })
		return tx.applier.Apply(tx, changes, Origin{Replay: true})
	}
	if err := tx.applier.Apply(tx, changes, Origin{Checkpoint: true, Replay: true}); err != nil {
		return err
	}
	if awaited := tx.awaitedDevices(); awaited != 0 && !repairing {
		return fmt.Errorf("%w without %s, which is away", errUnreplayable, tx.Devices.View().Names(awaited))
	}
	if err := tx.m.Losses.save(tx); err != nil {
		return err
	}
	tx.Metadata.FollowPolicies()
	return tx.record(cut{logs: freshLogs(tx.Metadata.LogDevices())})
}

// Unreplayed returns the operations in the intent log of a pool that is only read. They
// never change, so it takes no lock.
func (m *Manager) Unreplayed() [][]file.Change {
	if m.Writable() == nil || !m.ReadOnly {
		return nil
	}
	return m.state.replayed
}
