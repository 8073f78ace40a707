package scheduler

import (
	"time"

	"loris/file"
	"loris/plugins/internal/view"
)

// newFor is longer than a session lasts.
const newFor = 10 * time.Minute

// fileAges tells new files from old ones. A file has no history until its first session
// ends, so without this, a file that is still being written would look like one that
// nobody has used for years, and would be the first to be demoted.
//
// Now and then it notes where each volume's list of files ends. A file that sorts after
// that end was made later. If that is ever wrong, only the order of demotions suffers.
type fileAges struct {
	pool *view.Pool
	// older and newer hold the number after each volume's last file, at two times that
	// are at least newFor apart.
	older, newer map[file.VolumeID]file.Number
	noted        time.Time // of newer
}

func newFileAges(pool *view.Pool, now time.Time) fileAges {
	a := fileAges{pool: pool}
	a.advance(now)
	a.older = a.newer
	return a
}

// isNew reports whether a file may have been made in the last newFor. All files of a
// volume that was made since then are new.
func (a *fileAges) isNew(id file.ID) bool { return id.Number >= a.older[id.Volume] }

// advance notes the ends of the volumes again, if that is due. It reads the index, so it
// is only called while the pool is active.
func (a *fileAges) advance(now time.Time) {
	if a.newer != nil && now.Sub(a.noted) < newFor {
		return
	}
	ends := map[file.VolumeID]file.Number{}
	for _, volume := range a.pool.Volumes() {
		ends[volume] = a.endOf(volume)
	}
	a.older, a.newer, a.noted = a.newer, ends, now
}

// endOf finds the number after a volume's last file by bisection. It starts from the last
// end, so a volume without new files costs one look-up. It gives up at an unreadable part
// of the index, as searching around that would cost many slow reads.
func (a *fileAges) endOf(volume file.VolumeID) file.Number {
	low, high := a.newer[volume], file.MaxNumber+1
	for probe := low; low < high; probe = low + (high-low)/2 {
		ids, err := a.pool.Source.List(file.ID{Volume: volume, Number: probe}, 1)
		switch {
		case err != nil:
			return low
		case len(ids) == 0:
			high = probe
		default:
			low = ids[0].Number + 1
		}
	}
	return low
}
