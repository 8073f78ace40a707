package history

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/dgraph-io/badger/v4"

	"loris/file"
	"loris/internal/lib/wire"
)

const (
	// saveAt is how many changed records bring a save forward, and maxChanged how
	// many are kept when they cannot be saved.
	saveAt, maxChanged = 1 << 13, 1 << 16
	// maxFolder is the size from which each save also drops some records. A merge
	// maps all the tables and their copies, so this bounds memory too.
	maxFolder = 16 << 20
)

// The first bytes of keys.
const recordKey, markKey, bundleKey = 'f', 'm', 'b'

// Mark names a place in the pool at which some scan goes on.
type Mark uint8

// The marks.
const (
	ScanMark Mark = iota
	SurveyMark
	pruneMark
)

// Entry is a file's record.
type Entry struct {
	File file.ID
	Record
}

// Store holds the history of one pool. It is safe for concurrent use.
type Store struct {
	dir   string
	log   *slog.Logger
	room  func(dir string, bytes int64) error
	limit int64 // of the folder's size

	mu      sync.Mutex
	lock    *os.File
	disk    *disk               // nil if there is only memory
	changed map[file.ID]*Record // nil for one that is to be deleted
	marks   map[Mark]file.ID    // that have been set; they are saved with the next records
	full    bool                // the last save lacked room
}

// Open returns the store in a folder, or in memory if that is "". A history that
// was saved for another owner is dropped. Nothing is read until it is needed.
func Open(dir, owner string, log *slog.Logger) *Store {
	s := &Store{dir: dir, log: log, room: checkRoom, limit: maxFolder, changed: map[file.ID]*Record{}, marks: map[Mark]file.ID{}}
	if dir == "" {
		return s
	}
	var err error
	s.lock, err = lockFolder(dir)
	if err != nil {
		s.abandon(err)
		return s
	}
	s.disk = newDisk(dir, owner)
	return s
}

// Close saves the history and releases its folder.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.save()
	if s.lock != nil {
		_ = s.lock.Close() // it was only read
	}
	s.disk, s.lock = nil, nil
}

func keyOf(id file.ID) []byte { return wire.AppendKeyID([]byte{recordKey}, id) }

// Get returns the records of some files.
func (s *Store) Get(ids ...file.ID) []Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.get(ids)
}

func (s *Store) get(ids []file.ID) []Record {
	records := make([]Record, len(ids))
	var saved []int
	for i, id := range ids {
		if r, changed := s.changed[id]; !changed {
			saved = append(saved, i)
		} else if r != nil {
			records[i] = *r
		}
	}
	if len(saved) == 0 {
		return records
	}
	s.view(func(txn *badger.Txn) error {
		for _, i := range saved {
			item, err := txn.Get(keyOf(ids[i]))
			if err == nil {
				records[i], err = recordOf(item)
			}
			if err != nil && !errors.Is(err, badger.ErrKeyNotFound) {
				return err
			}
		}
		return nil
	})
	return records
}

func recordOf(item *badger.Item) (r Record, err error) {
	err = item.Value(func(value []byte) (err error) {
		r, err = decode(value)
		return err
	})
	if err != nil {
		return Record{}, err
	}
	return r, nil
}

// Update has the records of some distinct files edited. The function is given
// each file's index, and must not call the store.
func (s *Store) Update(ids []file.ID, edit func(i int, r *Record)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, r := range s.get(ids) {
		edit(i, &r)
		s.changed[ids[i]] = &r
	}
	s.bound()
}

// Forget drops the records of some files.
func (s *Store) Forget(ids ...file.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		s.changed[id] = nil
		if s.disk == nil {
			delete(s.changed, id)
		}
	}
	s.bound()
}

// Page returns the first limit records from an ID on.
func (s *Store) Page(from file.ID, limit int) []Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	page := s.savedPage(from, limit)
	last, full := file.ID{}, len(page) == limit
	if full {
		last = page[limit-1].File
	}
	for id, r := range s.changed {
		if r != nil && id.Compare(from) >= 0 && (!full || id.Compare(last) < 0) {
			page = append(page, Entry{id, *r})
		}
	}
	slices.SortFunc(page, func(a, b Entry) int { return a.File.Compare(b.File) })
	return page[:min(len(page), limit)]
}

// savedPage leaves out the records that have changed since they were saved.
func (s *Store) savedPage(from file.ID, limit int) (page []Entry) {
	s.view(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{recordKey}})
		defer it.Close()
		for it.Seek(keyOf(from)); it.Valid() && len(page) < limit; it.Next() {
			key := wire.Read(it.Item().Key()[1:])
			id := key.KeyID()
			r, err := recordOf(it.Item())
			err = cmp.Or(err, key.Done("a key of the history"))
			if err != nil {
				return err
			}
			if _, changed := s.changed[id]; !changed {
				page = append(page, Entry{id, r})
			}
		}
		return nil
	})
	return page
}

// Mark returns where a scan goes on, which at first is the zero ID.
func (s *Store) Mark(m Mark) file.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mark(m)
}

func (s *Store) mark(m Mark) file.ID {
	id, set := s.marks[m]
	if set {
		return id
	}
	s.view(func(txn *badger.Txn) error {
		item, err := txn.Get([]byte{markKey, byte(m)})
		if errors.Is(err, badger.ErrKeyNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
		return item.Value(func(value []byte) error {
			in := wire.Read(value)
			id = in.KeyID()
			return in.Done("a mark of the history")
		})
	})
	return id
}

// SetMark notes where a scan goes on.
func (s *Store) SetMark(m Mark, id file.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.marks[m] = id
}

// Save writes the changed records, if there are any.
func (s *Store) Save() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.save()
}

// Release lets go of the database until it is next needed, as a save does.
func (s *Store) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.disk != nil {
		s.disk.release()
	}
}

func (s *Store) save() {
	if s.disk != nil && len(s.changed) > 0 {
		s.prune()
	}
	// The second attempt is in an empty folder.
	for attempt := 0; s.disk != nil && len(s.changed) > 0; attempt++ {
		pairs := s.pairs()
		s.checkSpace(s.disk.need(pairs))
		if s.full {
			break
		}
		err := s.disk.write(pairs)
		switch {
		case err == nil:
			s.changed = map[file.ID]*Record{}
		case attempt > 0 || errors.Is(err, errStuck):
			s.abandon(err)
		default:
			s.restart(err)
		}
	}
	if s.disk != nil {
		s.disk.release()
	}
}

func (s *Store) pairs() (pairs []pair) {
	for _, id := range slices.SortedFunc(maps.Keys(s.changed), file.ID.Compare) {
		p := pair{key: keyOf(id)}
		if r := s.changed[id]; r != nil {
			p.value = r.encode()
		}
		pairs = append(pairs, p)
	}
	for m, id := range s.marks {
		pairs = append(pairs, pair{[]byte{markKey, byte(m)}, wire.AppendKeyID(nil, id)})
	}
	return pairs
}

// checkSpace notes whether the folder's disk is too full for some bytes, and warns once.
func (s *Store) checkSpace(bytes int64) {
	err := s.room(s.dir, bytes)
	if err != nil && !s.full {
		s.log.Warn("the tiering history cannot be saved for now, and is kept in memory", "folder", s.dir, "cause", err)
	}
	s.full = err != nil
}

// prune drops the lesser half of the next stretch of records, which is more than
// are being saved, while the folder is too large.
func (s *Store) prune() {
	// Reading also tells the disk its size, and whether a merge is due.
	from := s.mark(pruneMark)
	s.view(func(*badger.Txn) error { return nil })
	if s.disk == nil || s.full || s.disk.seal.size <= s.limit {
		return
	}
	stretch := 3 * min(len(s.changed), saveAt)
	page := s.savedPage(from, stretch)
	s.marks[pruneMark] = (file.ID{})
	if len(page) == stretch {
		s.marks[pruneMark] = page[stretch-1].File.Next()
	}
	slices.SortStableFunc(page, func(a, b Entry) int { return cmp.Compare(a.merit(), b.merit()) })
	for _, e := range page[:len(page)/2] {
		s.changed[e.File] = nil
	}
}

// bound keeps the changed records within their share of memory.
func (s *Store) bound() {
	if len(s.changed) >= maxChanged || len(s.changed) >= saveAt && !s.full {
		s.save()
	}
	if len(s.changed) < maxChanged {
		return
	}
	// A deletion that is lost here is made again when its record is next met.
	maps.DeleteFunc(s.changed, func(_ file.ID, r *Record) bool { return r == nil })
	ids := slices.SortedFunc(maps.Keys(s.changed), func(a, b file.ID) int {
		return cmp.Compare(s.changed[b].merit(), s.changed[a].merit())
	})
	for _, id := range ids[min(len(ids), maxChanged/2):] {
		delete(s.changed, id)
	}
}

func (s *Store) view(read func(*badger.Txn) error) {
	if s.disk == nil {
		return
	}
	if err := s.disk.view(read); err != nil {
		s.restart(err)
	}
}

func (s *Store) restart(cause error) {
	s.log.Warn("the tiering history is damaged, and starts afresh", "folder", s.dir, "cause", cause)
	if err := s.disk.wipe(); err != nil {
		s.abandon(err)
	}
}

func (s *Store) abandon(cause error) {
	s.log.Warn("the tiering history's folder cannot be used, so it is kept in memory", "folder", s.dir, "cause", cause)
	s.disk = nil
}
