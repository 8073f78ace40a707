package memstore

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"loris/file"
)

// firstSnapshot lies above the volumes that tests use.
const firstSnapshot file.VolumeID = 1000

// CreateSnapshot copies a volume's files into a new, read-only volume.
func (s *Store) CreateSnapshot(volume file.VolumeID, name string) file.Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.taken++
	snapshot := file.Snapshot{ID: firstSnapshot + file.VolumeID(s.taken), Of: volume, Name: name, Slot: s.taken, Taken: time.Now()}
	s.snapshots = append(s.snapshots, snapshot)
	for id, e := range maps.Clone(s.files) {
		if id.Volume == volume {
			s.files[file.ID{Volume: snapshot.ID, Number: id.Number}] = e.copy()
		}
	}
	return snapshot
}

// DestroySnapshot removes a snapshot with its files.
func (s *Store) DestroySnapshot(id file.VolumeID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshots = slices.DeleteFunc(s.snapshots, func(snapshot file.Snapshot) bool { return snapshot.ID == id })
	maps.DeleteFunc(s.files, func(f file.ID, _ *entry) bool { return f.Volume == id })
}

// Snapshots implements [file.Stack].
func (s *Store) Snapshots(volume file.VolumeID) []file.Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.snapshots), func(snapshot file.Snapshot) bool { return snapshot.Of != volume })
}

// Clone implements [file.Stack].
func (s *Store) Clone(c file.Clone, op []file.Change) error {
	from, err := file.PolicyOf(s, c.From)
	if err != nil {
		return err
	}
	to, err := file.PolicyOf(s, c.To)
	if err != nil {
		return err
	}
	if cmp.Or(from.Compress, file.Uncompressed) != cmp.Or(to.Compress, file.Uncompressed) {
		return file.ErrUnshareable
	}
	changes := []file.Change{{Kind: file.Punch, File: c.To, Span: c.Target()}}
	err = s.with(c.From, func(e *entry) {
		for b, data := range e.blocks {
			if c.Span.Contains(b) {
				changes = append(changes, file.WriteBlocks(c.To, c.At+b-c.Span.Start, [][]byte{data}))
			}
		}
	})
	if err != nil {
		return err
	}
	return s.Apply(append(changes, op...))
}
