package fsck

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/logical/internal/chunk"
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
}

// NewRepair returns a repair that tells report of each loss. With force set, it also gives
// up what a missing device may hold.
func NewRepair(force bool, progress func(done, total file.Block), report func(id file.ID, what string)) *Repair {
	return &Repair{force: force, progress: progress, report: report, reported: map[file.ID]bool{}}
}

// NeedsScrub reports whether the repair has met bad copies that good ones can replace.
func (r *Repair) NeedsScrub() bool { return r.needsScrub }

// Survey implements [txn.Repairer].
func (r *Repair) Survey(m *txn.Manager) error {
	m.Index.FindLostPages()
	v := m.Devices.View()
	for _, page := range m.Index.LostPages() {
		if away := metastore.Named(page.Ref.Place) & v.All &^ v.Readable; away != 0 && !r.force {
			return fmt.Errorf("%w: part of the metadata cannot be read, but %s is away and may have it", file.ErrInvalid, v.Names(away))
		}
	}
	return nil
}

// Repair implements [txn.Repairer]. Each phase leaves sound what the later ones build on.
func (r *Repair) Repair(tx *txn.Tx) error {
	for _, phase := range []func(*txn.Tx) error{r.pages, r.entries, r.contents, recountReferences, r.files, r.leaks} {
		if err := phase(tx); err != nil {
			return err
		}
	}
	return nil
}

// Conclude follows the replay of the intent log. It reports what that has lost, or lost
// after an earlier crash, and takes the notice of it off the pool.
func (r *Repair) Conclude(m *txn.Manager) error {
	if !m.Losses.Lists(txn.Unattributed()) {
		return nil
	}
	r.report(file.ID{}, "some changes from just before a crash, which could not be replayed from the intent log")
	return m.Update(txn.Command(), func(tx *txn.Tx) error { return m.Losses.Clear(tx, txn.Unattributed()) })
}

// lose reports the first loss of a file, and lists the file. One in a snapshot that is
// gone has no volume, and nobody to tell.
func (r *Repair) lose(tx *txn.Tx, id file.ID, what string) {
	if id.Volume == 0 || r.reported[id] || tx.Catalog().Volumes[id.Volume].Destroyed {
		return
	}
	r.reported[id] = true
	r.report(id, what)
	tx.Manager().Losses.Record(id, index.Dropped)
}

// loseInSnapshot is lose for the oldest snapshot that holds what lived between two epochs.
func (r *Repair) loseInSnapshot(tx *txn.Tx, id file.ID, birth, death index.Epoch, what string) {
	r.lose(tx, file.ID{Volume: tx.Catalog().Holder(id.Volume, birth, death), Number: id.Number}, what)
}

// pages gives up the pages that cannot be read, until all of the tree can be.
func (r *Repair) pages(tx *txn.Tx) error {
	var given int
	for len(tx.LostPages()) > 0 {
		if err := r.Survey(tx.Manager()); err != nil {
			return err
		}
		given += len(tx.LostPages())
		if err := tx.Metadata.DiscardLost(tx.Writer); err != nil {
			return err
		}
		tx.FindLostPages()
	}
	if given > 0 {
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
		r.loseInSnapshot(tx, dead.File(), dead.Birth(), dead.Death, "part of what the snapshot held of it")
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
		for cursor := []byte(nil); !tx.Manager().Rehearsal; { // which rewrites only bad copies
			cursor, _ = tx.Devices.Scrub(n, cursor)
			if cursor == nil {
				break
			}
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
