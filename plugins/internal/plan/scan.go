package plan

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/value"
)

const (
	// sliceLen is how many files are looked at in one go.
	sliceLen = 2048
	// maxQueue is how many of a device's least residents a scan remembers.
	maxQueue = 8192
)

// lap goes once round the files of a pool, from any of them on.
type lap struct {
	start, at     file.ID
	wrapped, done bool
}

func lapFrom(id file.ID) lap { return lap{start: id, at: id} }

// next returns the next slice of files, which may be empty.
func (l *lap) next(pool Pool) (ids []file.ID, err error) {
	volumes := pool.Volumes()
	i, found := slices.BinarySearch(volumes, l.at.Volume)
	if found {
		ids, err = pool.List(l.at, sliceLen)
		if err != nil {
			return nil, err
		}
		i++
	}
	if l.wrapped {
		end, _ := slices.BinarySearchFunc(ids, l.start, file.ID.Compare)
		ids = ids[:end]
	}
	switch {
	case len(ids) == sliceLen:
		l.at = ids[sliceLen-1].Next()
	case i < len(volumes) && (!l.wrapped || volumes[i] <= l.start.Volume):
		l.at = file.ID{Volume: volumes[i]}
	case l.wrapped:
		l.at, l.done = l.start, true
	default:
		l.at, l.wrapped = file.ID{}, true
	}
	return ids, nil
}

// Scan is a search for the data that least deserves its devices. It outlasts
// a round, so that no round need look at all of a large pool.
type Scan struct {
	lap    lap
	queues map[logical.DeviceName]*value.Least
	spent  bool // a queue has run out
}

// NewScan returns a scan that begins at a file.
func NewScan(from file.ID) *Scan {
	return &Scan{lap: lapFrom(from), queues: map[logical.DeviceName]*value.Least{}}
}

// At returns the file at which the scan goes on.
func (w *Scan) At() file.ID { return w.lap.at }

// Renew has a scan that has seen all files begin again.
func (w *Scan) Renew() {
	if w.lap.done {
		*w = *NewScan(w.At())
	}
}

func (w *Scan) queue(d *device) *value.Least {
	if w.queues[d.Name] == nil {
		w.queues[d.Name] = &value.Least{K: maxQueue}
	}
	return w.queues[d.Name]
}

// advance has the scan look at another slice of files.
func (r *Round) advance() {
	ids, err := r.scan.lap.next(r.Pool)
	r.err = cmp.Or(r.err, err)
	if r.failure() != nil {
		return
	}
	r.scanned += len(ids)
	for i, record := range r.History.Get(ids...) {
		f := r.load(ids[i], record)
		if f != nil && f.Blocks > 0 {
			r.search(f)
		}
	}
	for _, q := range r.scan.queues {
		q.Sort()
	}
}

func (r *Round) search(f *profile) {
	for s := range r.subjects(f, file.Whole()) {
		if r.failure() != nil {
			return
		}
		if err := r.findParts(s); err != nil {
			return
		}
		for _, d := range r.devices {
			if bytes := s.bytesOn(d); bytes > 0 {
				r.scan.queue(d).Add(value.Resident{File: s.id, Span: s.span, Worth: r.worth(s, d), Bytes: bytes})
			}
		}
	}
}

// least returns the next resident to evict from a device. It avoids scanning the whole
// pool where it can: stale data is taken at once, and fresh data after many files have
// been seen. Data in use is taken only after all files have been seen.
func (r *Round) least(d *device) (value.Resident, bool) {
	for q := r.scan.queue(d); r.failure() == nil; r.advance() {
		if len(q.Residents) > 0 {
			first := q.Residents[0]
			if r.scan.lap.done || first.Worth.Grade == value.Stale || first.Worth.Grade == value.Fresh && r.scanned >= scanBudget {
				return first, true
			}
		}
		if len(q.Residents) == 0 && q.Cutoff != nil {
			r.scan.spent, r.plan.More, r.plan.Spent = true, true, true
			break
		}
		if r.scan.lap.done {
			r.scan.spent = true
			break
		}
		if r.scanned >= scanBudget && !r.Eager {
			r.unscanned = true
			break
		}
	}
	return value.Resident{}, false
}
