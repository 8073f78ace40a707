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
	// maxQueue is how many of a device's least residents a sweep remembers.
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

// Sweep is a search for the data that least deserves its devices. It outlasts
// a round, so that no round need look at all of a large pool.
type Sweep struct {
	lap    lap
	queues map[logical.DeviceName]*value.Least
	spent  bool // a queue has run out
}

// NewSweep returns a sweep that begins at a file.
func NewSweep(from file.ID) *Sweep {
	return &Sweep{lap: lapFrom(from), queues: map[logical.DeviceName]*value.Least{}}
}

// At returns the file at which the sweep goes on.
func (w *Sweep) At() file.ID { return w.lap.at }

// Renew has a sweep that has seen all files begin again.
func (w *Sweep) Renew() {
	if w.lap.done {
		*w = *NewSweep(w.At())
	}
}

func (w *Sweep) queue(d *device) *value.Least {
	if w.queues[d.Name] == nil {
		w.queues[d.Name] = &value.Least{K: maxQueue}
	}
	return w.queues[d.Name]
}

// advance has the sweep look at another slice of files.
func (r *Round) advance() {
	ids, err := r.sweep.lap.next(r.Pool)
	if r.fail(cmp.Or(err, r.ctx.Err())) {
		return
	}
	r.swept += len(ids)
	for i, record := range r.History.Get(ids...) {
		if f, err := r.describe(ids[i], record); !r.skip(ids[i], record, err) && f.Blocks > 0 {
			r.search(f)
		}
	}
	for _, q := range r.sweep.queues {
		q.Sort()
	}
}

func (r *Round) search(f *profile) {
	for s := range r.subjects(f, file.Whole()) {
		if r.fail(r.ctx.Err()) || r.findParts(s) != nil {
			return
		}
		for _, d := range r.devices {
			if bytes := s.bytesOn(d); bytes > 0 {
				r.sweep.queue(d).Add(value.Resident{File: s.id, Span: s.span, Worth: r.worth(s, d), Bytes: bytes})
			}
		}
	}
}

// least returns what least deserves a device, as far as can be told at a fair
// price: anything stale will do, what is fresh once many files have been seen, and
// what is in use only once all have.
func (r *Round) least(d *device) (value.Resident, bool) {
	for q := r.sweep.queue(d); r.err == nil; r.advance() {
		if len(q.Residents) > 0 {
			first := q.Residents[0]
			if r.sweep.lap.done || first.Worth.Grade == value.Stale || first.Worth.Grade == value.Fresh && r.swept >= sweepBudget {
				return first, true
			}
		}
		if len(q.Residents) == 0 && q.Cutoff != nil {
			r.sweep.spent, r.plan.More, r.plan.Spent = true, true, true
			break
		}
		if r.sweep.lap.done {
			r.sweep.spent = true
			break
		}
		if r.swept >= sweepBudget && !r.Eager {
			r.unswept = true
			break
		}
	}
	return value.Resident{}, false
}
