package filedata

import (
	"errors"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// Lost returns up to limit files that have lost something: their devices are away, all
// copies of their data or metadata were found damaged, or they are on the list of losses.
func (s *Store) Lost(limit int) (ids []file.ID, err error) {
	x, seen := s.m.Index, map[file.ID]bool{}
	add := func(id file.ID) error {
		if len(ids) >= limit {
			return index.Stop
		}
		if !seen[id] {
			ids, seen[id] = append(ids, id), true
		}
		return nil
	}
	s.m.FindDamage()
	unreadable, err := s.unreadable(limit)
	for _, id := range unreadable {
		_ = add(id) // they are within the limit
	}
	if err != nil {
		return ids, err
	}
	if len(x.LostPages()) > 0 {
		if err := x.DamagedFiles(add); err != nil {
			return ids, err
		}
	}
	listed, err := s.m.Losses.All()
	for _, id := range slices.SortedFunc(maps.Keys(listed), file.ID.Compare) {
		_, statErr := x.File(id)
		if id != txn.Unattributed() && !errors.Is(statErr, file.ErrNotFound) && add(id) != nil {
			break
		}
	}
	return ids, err
}

// search is the outcome of a search for files with unreadable data.
type search struct {
	searchKey
	found []file.ID
}

// searchKey is all that the outcome of a search depends on.
type searchKey struct {
	limit      int
	online     chunk.Devices
	catalog    *index.Catalog
	casualties index.Casualties
}

// unreadable returns up to limit files with data that the online devices cannot return.
// It reads the range maps only if the totals allow that there are any, and then not
// again until those files may have changed.
func (s *Store) unreadable(limit int) (ids []file.ID, err error) {
	x, v := s.m.Index, s.m.Devices.View()
	totals, intact := x.Totals(), len(x.LostPages()) == 0
	if intact && v.Complete() && totals.Degraded == 0 {
		return nil, nil
	}
	key := searchKey{limit: limit, online: v.Online, catalog: x.Catalog()}
	if intact && totals.Tally != nil {
		key.casualties = totals.Tally.Casualties(^v.Online)
		if key.casualties == (index.Casualties{}) && s.m.Metadata.ReadableOn(v.Readable) {
			return nil, nil
		}
		if last := s.searched.Load(); last != nil && last.searchKey == key {
			return last.found, nil
		}
	}
	seen := map[file.ID]bool{}
	err = s.Owners(func(pl *chunk.Placement) chunk.Bits { return pl.Lost.Or(pl.Unreadable(v.Online)) }, func(id file.ID) error {
		if len(ids) >= limit {
			return index.Stop
		}
		if !seen[id] {
			ids, seen[id] = append(ids, id), true
		}
		return nil
	})
	if err == nil && totals.Tally != nil && len(x.LostPages()) == 0 {
		s.searched.Store(&search{key, ids})
	}
	return ids, err
}

// contain lets a batch go on after one file's change has met damage in the index. The
// change is lost, the file's next fsync says so, and the file is listed. Any other error
// is returned.
func (b *batch) contain(id file.ID, err error) error {
	// A file whose creation was lost may turn out not to exist.
	if !index.IsDamage(err) && (!errors.Is(err, file.ErrNotFound) || !b.m.Losses.Lists(id)) {
		return err
	}
	if b.m.Unsynced.Add(id) {
		b.m.Log.Error("a change was lost, as the file's metadata cannot be read", "file", id, "cause", err)
	}
	b.m.Losses.Record(id, index.Dropped)
	return nil
}
