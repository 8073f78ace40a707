package index

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// DropMalformed deletes the entries that cannot be decoded, and tells dropped the file of
// each, or a zero ID. It returns the highest epoch that the rest show for each volume.
func (x *Writer) DropMalformed(dropped func(file.ID)) (epochs map[file.VolumeID]Epoch, err error) {
	epochs = map[file.VolumeID]Epoch{}
	err = x.Entries(func(key, value []byte) error {
		id, epoch, err := decodeAny(key, value)
		if err != nil || epoch >= Now-2 {
			dropped(id)
			return x.DeleteEntry(key)
		}
		if id.Volume != 0 {
			epochs[id.Volume] = max(epochs[id.Volume], epoch, 1)
		}
		return nil
	})
	return epochs, err
}

// decodeAny decodes an entry of any kind. For a version of part of a file, it returns
// that file and the last epoch which the entry mentions.
func decodeAny(key, value []byte) (id file.ID, epoch Epoch, err error) {
	if len(key) == 0 {
		return id, 0, file.ErrCorrupt
	}
	switch key[0] {
	case fileKey, rangeKey:
		e, err := decodeEntry(key, value)
		if err != nil {
			return id, 0, err
		}
		id, err = decodeVersion(e)
		return id, e.birth, err
	case deadKey:
		dead, err := decodeDead(key, value)
		if err != nil {
			return id, 0, err
		}
		id, err = decodeVersion(dead.entry)
		if _, _, _, extentErr := dead.Extent(); err == nil {
			err = extentErr
		}
		return id, dead.Death, err
	}
	return id, 0, decodeOther(key[0], wire.Read(key[1:]), value)
}

func decodeVersion(e entry) (file.ID, error) {
	key := wire.Read(e.key[1:])
	id := key.KeyID()
	if len(e.key) <= wire.IDLen || id.Volume == 0 || id.Volume > MaxVolume || id.Number > file.MaxNumber {
		return file.ID{}, file.ErrCorrupt
	}
	if e.key[0] == rangeKey {
		if _, _, err := splitRangeKey(e.key); err != nil {
			return id, err
		}
		var r Range
		if err := r.add(e); err != nil {
			return id, err
		}
		if len(r.Extents) > 0 && !bytes.Equal(r.Extents[0].entry(id, splitChunk(e.key)).key, e.key) {
			return id, file.ErrCorrupt // no change would find it
		}
		return id, nil
	}
	var err error
	switch {
	case key.Len() == 0:
		_, err = decodeFile(e.body, Now)
	case key.U8() != 0:
		err = file.ErrCorrupt
	case file.Key(key.Raw(key.Len())) == file.PolicyKey:
		_, err = file.DecodePolicy(e.body)
	}
	return id, err
}

func splitChunk(rangeKey []byte) chunk.Index {
	_, at, _ := splitRangeKey(rangeKey)
	return at
}

func decodeOther(kind byte, key wire.Reader, value []byte) (err error) {
	body := wire.Read(value)
	switch kind {
	case settingKey, deadListKey: // the dead list is made anew
		return nil
	case nextKey:
		body.Uint(uint64(MaxVolume) + 1)
		err = body.Done("a number")
	case volumeKey:
		_, err = decodeVolume(file.VolumeID(key.KeyInt(int64(MaxVolume))), value)
	case snapshotKey:
		_, err = decodeSnapshot(file.VolumeID(key.KeyInt(int64(MaxVolume))), value)
	case usedKey:
		key.KeyInt(int64(MaxVolume))
		body.Block()
		err = body.Done("a size")
	case placementKey:
		_, err = chunk.Decode(takePlacement(&key), value)
	case refCountsKey:
		takePlacement(&key)
		_, err = chunk.DecodeRefCounts(value)
	case coldKey:
		takePlacement(&key)
		body.ID()
		body.Int(int64(chunk.MaxIndex - 1))
		err = body.Done("a region")
	case garbageKey, degradedKey, cachedKey:
		takePlacement(&key)
	case dirtyRegionKey:
		key.U8()
		key.KeyID()
		takeChunk(&key)
	case splitKey, landedKey:
		takeWindow(&key)
	case pendingKey, keptKey, cutKey:
		key.KeyID()
	case lossKey:
		key.KeyID()
		key.Require(validLoss(value))
	default:
		return file.ErrCorrupt
	}
	return errors.Join(err, key.Done("a key"))
}

// CatalogRepair says what RestoreCatalog did.
type CatalogRepair struct {
	// Volumes had lost their entries, and so their names, default policies and quotas.
	Volumes []Volume
	// Snapshots did not fit their volumes, and have been given up.
	Snapshots []Snapshot
}

// RestoreCatalog loads the catalog of an index whose entries are well formed. It makes
// that fit the volumes in which files lie, with the epochs that DropMalformed has found.
// blank returns the entry for a volume that has none.
func (x *Writer) RestoreCatalog(epochs map[file.VolumeID]Epoch, blank func(file.VolumeID) Volume) (done CatalogRepair, err error) {
	_ = x.Load(false) // which has read all that it can; the rest of this says what was wrong
	c, last := x.Catalog(), map[file.VolumeID]Epoch{}
	highest := file.VolumeID(0)
	for _, id := range slices.Sorted(maps.Keys(c.Snapshots)) {
		s := c.Snapshots[id]
		_, isVolume := c.Volumes[id]
		_, ofSnapshot := c.Snapshots[s.Of]
		highest = id
		if isVolume || epochs[id] != 0 || ofSnapshot || s.Of == 0 || id == 0 || s.Epoch <= last[s.Of] || s.Epoch >= Now-2 || !s.Destroyed && c.Volumes[s.Of].Destroyed {
			done.Snapshots = append(done.Snapshots, s)
			if err := x.DeleteSnapshots(id); err != nil {
				return done, err
			}
			continue
		}
		last[s.Of], epochs[s.Of] = s.Epoch, max(epochs[s.Of], s.Epoch+1)
	}
	for id := range c.Volumes {
		epochs[id] = max(epochs[id], 1)
	}
	for _, id := range slices.Sorted(maps.Keys(epochs)) {
		v, ok := c.Volumes[id]
		if !ok {
			v = blank(id)
			v.used = new(atomic.Int64)
			done.Volumes = append(done.Volumes, v)
		}
		if target := x.Catalog().Snapshots[v.Target]; target.Of != id || target.Epoch != x.Catalog().Frozen(id) {
			v.Target = 0
		}
		v.Epoch, highest = max(v.Epoch, epochs[id]), max(highest, id)
		if err := x.PutVolume(v); err != nil {
			return done, err
		}
	}
	err = x.scanVolumeKeys(usedKey, func(id file.VolumeID, _ []byte) error {
		if epochs[id] != 0 {
			return nil
		}
		return x.DeleteEntry(keyOfVolume(usedKey, id))
	})
	if next, nextErr := x.NextVolume(); err == nil && (nextErr != nil || next <= highest) {
		err = x.TakeVolume(highest)
	}
	if err != nil {
		return done, err
	}
	return done, x.Load(false)
}

// RestoreFiles gives an entry to each live file that has attributes or a range map, but
// none. It tells restored of each.
func (x *Writer) RestoreFiles(restored func(file.ID) error) error {
	var last file.ID
	visit := func(key *wire.Reader, _ []byte) error {
		id := key.KeyID()
		if id == last || !x.Catalog().Volumes[id.Volume].Writable() {
			return nil
		}
		last = id
		if _, err := x.File(id); !errors.Is(err, file.ErrNotFound) {
			return err
		}
		if x.IsCut(id) { // it has been deleted
			return nil
		}
		if err := x.PutFile(id, File{}); err != nil {
			return err
		}
		return restored(id)
	}
	if err := x.scanKind([]byte{fileKey}, visit); err != nil {
		return err
	}
	return x.scanKind([]byte{rangeKey}, visit)
}

// RestoreDeadList makes the dead list match the dead versions, and tells lost of those
// that only the list still knows.
func (x *Writer) RestoreDeadList(lost func(DeadVersion)) error {
	err := x.scanKind([]byte{deadListKey}, func(key *wire.Reader, _ []byte) error {
		whole := append([]byte{deadListKey}, key.Raw(key.Len())...)
		entry := wire.Read(whole[1:])
		entry.Raw(16)
		birth := Epoch(entry.KeyInt(int64(Now - 1)))
		stored := entry.Raw(entry.Len())
		value, found, err := x.lookup(stored)
		if err != nil {
			return err
		}
		if !found {
			var w wire.Writer
			w.Int(int64(birth))
			value = w
		}
		dead, decodeErr := decodeDead(stored, value)
		if _, listed := dead.keys(); decodeErr == nil && found && bytes.Equal(listed, whole) {
			return nil
		}
		if decodeErr == nil && !found {
			lost(dead)
		}
		return x.DeleteEntry(whole)
	})
	if err != nil {
		return err
	}
	return x.AllDeadVersions(func(dead DeadVersion) error {
		_, listed := dead.keys()
		return x.PutEntry(listed, nil)
	})
}

// AmendDead replaces the extent in a dead version, or deletes that if the extent has no
// blocks. The reference counts are the caller's business.
func (x *Writer) AmendDead(dead DeadVersion, at chunk.Index, e Extent) error {
	if e.Blocks.Empty() {
		return x.DeleteDead(dead)
	}
	dead.entry = e.entry(dead.File(), at)
	return x.putDead(dead)
}

// Recount works the totals out anew from the entries, and reports whether they were wrong.
func (x *Writer) Recount() (wrong bool, err error) {
	var totals Totals
	err = x.Placements(chunk.ID{}, func(p *chunk.Placement) error {
		totals.AddPlacement(p, 1)
		return nil
	})
	if err != nil {
		return false, err
	}
	err = x.AllRanges(chunk.Region{}, func(_ file.ID, r Range) error {
		totals.AddRange(r, 1)
		return nil
	})
	if err != nil {
		return false, err
	}
	wrong, err = x.recountTally()
	wrong = wrong || !totals.Equal(&x.totals)
	x.totals = totals
	return wrong, err
}
