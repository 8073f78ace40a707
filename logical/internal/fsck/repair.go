package fsck

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
	"loris/logical/internal/snapshot"
	"loris/logical/internal/txn"
)

// Repair gives up what is damaged beyond saving, and makes the rest of the index sound.
// It changes only entries that are wrong, so it leaves a sound pool as it is.
type Repair struct {
	force    bool
	progress func(done, total file.Block)
	report   func(id file.ID, what string)

	reported   map[file.ID]bool
	needsScrub bool
	// entriesLost says that some entries are gone, and nothing tells which.
	entriesLost bool
	// answering are the devices that could be read when the repair began.
	answering chunk.Devices
	// remapped are the files whose range maps have been rebuilt, and since when those apply.
	remapped map[file.ID]index.Epoch
}

// NewRepair returns a repair that tells report of each loss. With force set, it also gives
// up what a missing device may hold.
func NewRepair(force bool, progress func(done, total file.Block), report func(id file.ID, what string)) *Repair {
	return &Repair{force: force, progress: progress, report: report, reported: map[file.ID]bool{}, remapped: map[file.ID]index.Epoch{}}
}

// NeedsScrub reports whether the repair has met bad copies that good ones can replace.
func (r *Repair) NeedsScrub() bool { return r.needsScrub }

// Survey implements [txn.Repairer].
func (r *Repair) Survey(m *txn.Manager) error {
	v := m.Devices.View()
	r.answering = answering(v, v.Readable)
	logDamaged := m.Losses.Lists(txn.Unattributed()) // only this log's: earlier losses are not loaded yet
	away := v.Where(func(d *devset.DeviceView) bool { return d.Member == nil }) & m.Status().Log.Devices
	if logDamaged && away != 0 && !r.force {
		return fmt.Errorf("%w: part of the intent log cannot be read, but %s is away and may have it", file.ErrInvalid, v.Names(away))
	}
	m.Index.FindLostPages()
	return r.mayGiveUpPages(m)
}

// answering returns those of some devices whose records can be read.
func answering(v *devset.View, among chunk.Devices) (set chunk.Devices) {
	for n := range (among & v.Readable).All() {
		if _, err := v.Device(n).Member.Records(); err == nil {
			set |= n.Set()
		}
	}
	return set
}

// stillThere ends the repair if one of some devices has dropped out. No failed read faults
// a device, so all that it holds would otherwise look damaged.
func (r *Repair) stillThere(v *devset.View, among chunk.Devices) error {
	among &= r.answering
	if gone := among &^ answering(v, among); gone != 0 {
		return fmt.Errorf("%s has stopped answering during the repair, so nothing is given up: %w", v.Names(gone), file.ErrIO)
	}
	return nil
}

// mayGiveUpPages refuses if a lost page may be on a device that is away.
func (r *Repair) mayGiveUpPages(m *txn.Manager) error {
	v := m.Devices.View()
	for _, page := range m.Index.LostPages() {
		if away := metastore.Named(page.Ref.Place) & v.All &^ v.Readable; away != 0 && !r.force {
			return fmt.Errorf("%w: part of the metadata cannot be read, but %s is away and may have it", file.ErrInvalid, v.Names(away))
		}
	}
	return r.stillThere(v, v.Readable)
}

// Repair implements [txn.Repairer]. Each phase leaves sound what the later ones build on.
func (r *Repair) Repair(tx *txn.Tx) error {
	phases := []func(*txn.Tx) error{r.pages, r.entries, r.remap, r.snapshots, r.contents, recountReferences, r.files, r.reportRemapped, r.leaks}
	for _, phase := range phases {
		if err := phase(tx); err != nil {
			return err
		}
	}
	return nil
}

// Conclude follows the replay of the intent log. It reports what that has lost, or lost
// after an earlier crash, and takes the notice of it off the pool. Any listed file may be
// among those.
func (r *Repair) Conclude(m *txn.Manager) error {
	if !m.Losses.Lists(txn.Unattributed()) {
		return nil
	}
	listed, err := m.Losses.All()
	if err != nil {
		return err
	}
	for _, id := range slices.SortedFunc(maps.Keys(listed), file.ID.Compare) {
		if id != txn.Unattributed() && !r.reported[id] {
			r.report(id, "some of its data, perhaps only changes from just before a crash")
		}
	}
	r.report(file.ID{}, "some changes from just before a crash, which could not be replayed from the intent log")
	return m.Update(txn.Command(), func(tx *txn.Tx) error { return m.Losses.Clear(tx, txn.Unattributed()) })
}

// lose reports the first loss of a file, and lists the file. A loss without a volume has
// nobody to tell.
func (r *Repair) lose(tx *txn.Tx, id file.ID, what string) {
	if id.Volume == 0 || r.reported[id] || tx.Catalog().Volumes[id.Volume].Destroyed {
		return
	}
	r.reported[id] = true
	r.report(id, what)
	tx.Manager().Losses.Record(id, index.Dropped)
}

// loseInSnapshots is lose for each snapshot that holds what lived between two epochs.
// They all read zeros there from now on, and any of them may outlive the others.
func (r *Repair) loseInSnapshots(tx *txn.Tx, id file.ID, birth, death index.Epoch, what string) {
	c := tx.Catalog()
	for _, living := range c.Living[id.Volume] {
		if s := c.Snapshots[living.ID]; birth <= s.Epoch && s.Epoch < death {
			r.loseInSnapshot(tx, s, id.Number, what)
		}
	}
}

// loseInSnapshot is lose for a snapshot's file, and for the one that a rollback is making of it.
func (r *Repair) loseInSnapshot(tx *txn.Tx, s index.Snapshot, n file.Number, what string) {
	r.lose(tx, file.ID{Volume: s.ID, Number: n}, what)
	if tx.Catalog().Volumes[s.Of].Target == s.ID {
		r.lose(tx, file.ID{Volume: s.Of, Number: n}, what)
	}
}

// pages gives up the pages that cannot be read, until all of the tree can be.
func (r *Repair) pages(tx *txn.Tx) error {
	var given int
	for len(tx.LostPages()) > 0 {
		if err := r.mayGiveUpPages(tx.Manager()); err != nil {
			return err
		}
		given += len(tx.LostPages())
		if err := tx.Metadata.DiscardLost(tx.Writer); err != nil {
			return err
		}
		tx.FindLostPages()
	}
	if given > 0 {
		r.entriesLost = true
		r.report(file.ID{}, english.Plural(given, "page", "")+" of the metadata")
		tx.Metadata.DevicesChanged()
	}
	for cursor := []byte(nil); ; { // a page with a bad copy is written anew
		cursor, _ = tx.Metadata.Scrub(tx.Index, cursor)
		if err := tx.Metadata.Spill(); err != nil || cursor == nil {
			return err
		}
	}
}

// entries leaves only entries that are well formed, and volumes for all of them.
func (r *Repair) entries(tx *txn.Tx) error {
	malformed := map[file.ID]bool{}
	epochs, err := tx.DropMalformed(func(id file.ID) { malformed[id] = true })
	if err != nil {
		return err
	}
	r.entriesLost = r.entriesLost || len(malformed) > 0
	epochs[snapshot.MainVolume] = max(epochs[snapshot.MainVolume], 1)
	done, err := tx.RestoreCatalog(epochs, func(id file.VolumeID) index.Volume { return blankVolume(tx, id) })
	if err != nil {
		return err
	}
	for _, v := range done.Volumes {
		r.report(file.ID{}, fmt.Sprintf("the name, default policy and quota of a volume, which is now %s with raid %v", v.Name, v.Policy.RAID))
	}
	for _, s := range done.Snapshots {
		r.report(file.ID{}, "snapshot "+s.Name)
	}
	for _, id := range slices.SortedFunc(maps.Keys(malformed), file.ID.Compare) {
		r.lose(tx, id, "some of its metadata")
	}
	wrong, err := tx.Recount()
	if wrong {
		tx.MarkUserChange()
	}
	if err != nil {
		return err
	}
	return tx.RestoreDeadList(func(dead index.DeadVersion) {
		r.loseInSnapshots(tx, dead.File(), dead.Birth(), dead.Death, "part of what the snapshot held of it")
	})
}

// blankVolume returns a volume in place of one whose entry is lost. Its files that follow
// its default are laid out anew, so that is as safe as any policy has been.
func blankVolume(tx *txn.Tx, id file.VolumeID) index.Volume {
	v := index.Volume{ID: id, Name: fmt.Sprint("recovered-", id), Policy: file.Policy{RAID: file.RAID{Level: file.None, Data: 1}}}
	if id == snapshot.MainVolume {
		v.Name = "main"
	}
	if copies := min(tx.Metadata.Describe().Reliance.Copies, tx.Devices.View().Staying.Count()); copies > 1 {
		v.Policy.RAID = file.RAID{Level: file.Mirror, Data: 1, Spare: uint8(copies - 1)}
	}
	return v
}

// leaks frees what nothing names, and looks at the devices' own structures.
func (r *Repair) leaks(tx *txn.Tx) error {
	v := tx.Devices.View()
	r.needsScrub = r.needsScrub || v.Readable != v.Online
	for n := range v.Online.All() {
		d := v.Device(n)
		if !tx.Manager().Rehearsal {
			scrubUnsound(tx, d)
		}
		if d.Failed() {
			r.needsScrub = true
			continue
		}
		err := unnamedRows(context.Background(), tx.Index, d, func(region chunk.Region, rows chunk.Bits) error {
			if known, err := tx.HasDirtyRegion(n, region); known || err != nil {
				return err
			}
			return tx.Free(n, region, rows)
		})
		if err == nil && !tx.Manager().Rehearsal {
			err = tx.Metadata.FreeStalePages(tx.Index, n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// scrubUnsound scrubs a module's own structure if that is damaged. A scrub also discards
// free space, and a sound device is to stay as it is.
func scrubUnsound(tx *txn.Tx, d *devset.DeviceView) {
	sound := true
	err := d.Module.Check(func(error) { sound = false })
	if sound && err == nil {
		return
	}
	for cursor := []byte(nil); ; {
		cursor, _ = tx.Devices.Scrub(d.Number, cursor) // which notes a failure on the device
		if cursor == nil {
			return
		}
	}
}
