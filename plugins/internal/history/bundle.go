package history

import (
	"path/filepath"

	"github.com/dgraph-io/badger/v4"

	"loris/internal/lib/wire"
)

// MaxChunk is the length of a bundle's longest chunk.
const MaxChunk = 48 << 10

// Bundle is some lists of chunks, none of which is empty.
type Bundle [][][]byte

// bundleDisk is a database of its own, as each save replaces all of it.
func (s *Store) bundleDisk() *disk { return newDisk(filepath.Join(s.dir, "units"), s.disk.seal.owner) }

// SaveBundle saves a bundle in place of the last one, if it can.
func (s *Store) SaveBundle(b Bundle) {
	var pairs []pair
	for list, chunks := range b {
		for i, chunk := range chunks {
			pairs = append(pairs, pair{wire.AppendKeyInt([]byte{bundleKey, byte(list)}, int64(i)), chunk})
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.disk == nil {
		return
	}
	d := s.bundleDisk()
	s.checkSpace(d.need(pairs))
	if s.full {
		return
	}
	err := d.wipe()
	if err == nil {
		err = d.write(pairs)
	}
	if err != nil {
		s.log.Warn("the statistics of units could not be saved", "folder", s.dir, "cause", err)
	}
}

// LoadBundle returns the bundle that was last saved, given its number of lists. The lists
// are empty if the bundle is lost.
func (s *Store) LoadBundle(lists int) Bundle {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := make(Bundle, lists)
	if s.disk == nil {
		return b
	}
	d := s.bundleDisk()
	err := d.view(func(txn *badger.Txn) (err error) {
		for list := 0; list < lists && err == nil; list++ {
			b[list], err = chunksOf(txn, byte(list))
		}
		return err
	})
	d.release()
	if err != nil {
		s.log.Warn("the statistics of units are damaged, and start afresh", "folder", s.dir, "cause", err)
		_ = d.wipe() // the next save tries again
		return make(Bundle, lists)
	}
	return b
}

func chunksOf(txn *badger.Txn, list byte) (chunks [][]byte, _ error) {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{bundleKey, list}})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		chunk, err := it.Item().ValueCopy(nil)
		if err != nil {
			return nil, err
		}
		chunks = append(chunks, chunk)
	}
	return chunks, nil
}
