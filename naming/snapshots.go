package naming

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"sync/atomic"

	"loris/file"
)

const (
	// SnapshotsFolder is the folder in a volume's root that leads to its snapshots.
	SnapshotsFolder = ".snapshots"

	// snapshotsNumber is that folder's. No file is stored under it.
	snapshotsNumber file.Number = 2
	// slotShift is where a snapshot's slot begins in the numbers of its files.
	slotShift = 44
)

func slotOf(n file.Number) file.Slot { return file.Slot(n >> slotShift) }

// stored returns the number under which a file is stored, and beside returns a
// stored number as it shows in the same snapshot as file n.
func stored(n file.Number) file.Number        { return n & file.MaxNumber }
func beside(n, other file.Number) file.Number { return n&^file.MaxNumber | other }

// frozen reports whether nothing can change a file.
func frozen(n file.Number) bool { return n == snapshotsNumber || slotOf(n) != 0 }

// snapshotList is a mounted volume's folder of snapshots.
type snapshotList struct {
	stack   file.Stack
	volume  file.VolumeID
	hint    atomic.Int64 // the place in the list of the last one that was asked for
	changed atomic.Pointer[timestamp]
}

func newSnapshotList(stack file.Stack, volume file.VolumeID) *snapshotList {
	s := &snapshotList{stack: stack, volume: volume}
	s.changed.Store(new(now()))
	return s
}

func (s *snapshotList) list() []file.Snapshot { return s.stack.Snapshots(s.volume) }

// id returns the ID of a file in a snapshot. Once that is destroyed, it returns
// one that no file has.
func (s *snapshotList) id(n file.Number) file.ID {
	list, i := s.list(), int(s.hint.Load())
	if i >= len(list) || list[i].Slot != slotOf(n) {
		i = slices.IndexFunc(list, func(x file.Snapshot) bool { return x.Slot == slotOf(n) })
		if i < 0 {
			return file.ID{Volume: s.volume}
		}
		s.hint.Store(int64(i))
	}
	return file.ID{Volume: list[i].ID, Number: stored(n)}
}

// inode has a new mtime after each change, by which the kernel tells that a
// listing is out of date even if it overlapped that change.
func (s *snapshotList) inode() *inode {
	at, count := *s.changed.Load(), len(s.list())
	return &inode{
		number: snapshotsNumber, mode: kindFolder | 0o755, uid: uint32(os.Geteuid()), gid: uint32(os.Getegid()),
		ctime: at, mtime: at, atime: at, names: 1, home: link{folder: rootNumber},
		entries: int64(count), subfolders: uint32(count),
	}
}

// entryOf returns a snapshot's entry. IDs rise with age, and so serve as cookies.
func entryOf(snapshot file.Snapshot) entry {
	root := file.Number(snapshot.Slot)<<slotShift | rootNumber
	return entry{snapshot.Name, dotDotCookie + 1 + cookie(snapshot.ID), root, kindFolder}
}

func (s *snapshotList) find(name string) (entry, error) {
	for _, snapshot := range s.list() {
		if snapshot.Name == name {
			return entryOf(snapshot), nil
		}
	}
	return entry{}, errNoEntry
}

func (s *snapshotList) entries(after cookie, limit int) (entries []entry) {
	list := s.list()
	list = list[sort.Search(len(list), func(i int) bool { return entryOf(list[i]).cookie > after }):]
	for _, snapshot := range list[:min(limit, len(list))] {
		entries = append(entries, entryOf(snapshot))
	}
	return entries
}

// anchorSnapshotsFolder makes the kernel look the folder up by name. To open a folder by its
// handle, the kernel seeks the name of each one above it in a listing, unless it
// knows that name already; and this folder is in no listing.
func (fs *filesystem) anchorSnapshotsFolder() {
	_, _ = os.Lstat(filepath.Join(fs.dir, SnapshotsFolder))
}

// SnapshotChanged tells the mount that the snapshot of some name has been created
// or destroyed.
func (s *Server) SnapshotChanged(name string) {
	s.fs.snapshots.changed.Store(new(now()))
	s.fs.kernel.ExpireName(snapshotsNumber, name)
	s.fs.kernel.ExpireContents(snapshotsNumber)
	s.fs.reaper.retry()
}

// FileOf returns the ID of the file that has an inode number in this mount.
func (s *Server) FileOf(inode file.Number) (file.ID, error) {
	if id := s.fs.id(inode); visible(id.Number) {
		return id, nil
	}
	return file.ID{}, fmt.Errorf("%w in the pool", file.ErrNotFound)
}
