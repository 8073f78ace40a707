package plan

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical"
)

const (
	// sliceLen is how many files are looked at in one go.
	sliceLen = 2048
	// maxQueue is how many of a device's least files a sweep remembers.
	maxQueue = 8192
)

// lap goes once round the files of a pool, from any of them on.
type lap struct {
	start, at     file.ID
	wrapped, done bool
}

func lapFrom(id file.ID) lap {
	id.Volume = logical.MainVolume
	return lap{start: id, at: id}
}

// next returns the next slice of files.
func (l *lap) next(pool Pool) ([]file.ID, error) {
	ids, err := pool.List(l.at, sliceLen)
	if err != nil {
		return nil, err
	}
	if l.wrapped {
		end, _ := slices.BinarySearchFunc(ids, l.start, file.ID.Compare)
		ids = ids[:end]
	}
	switch {
	case len(ids) == sliceLen:
		l.at = ids[sliceLen-1].Next()
	case l.wrapped:
		l.at, l.done = l.start, true
	default:
		l.at, l.wrapped = file.ID{Volume: l.start.Volume}, true
	}
	return ids, nil
}

// Sweep is a search for the files that least deserve their devices. It outlasts
// a round, so that no round need look at all of a large pool.
type Sweep struct {
	lap    lap
	queues map[logical.DeviceName]*queue
	spent  bool // a queue that had overflowed has run out
}

// NewSweep returns a sweep that begins at a file.
func NewSweep(from file.ID) *Sweep {
	return &Sweep{lap: lapFrom(from), queues: map[logical.DeviceName]*queue{}}
}

// At returns the file at which the sweep goes on.
func (w *Sweep) At() file.ID { return w.lap.at }

// resident is a file that has data on a device.
type resident struct {
	id    file.ID
	worth worth
	bytes int64
}

// queue holds the least residents of a device that a lap has met, the least first.
type queue struct {
	residents []resident
	// cutoff is the least worth that was dropped for want of memory, if any was.
	cutoff *worth
}

func (w *Sweep) queue(d *device) *queue {
	if w.queues[d.Name] == nil {
		w.queues[d.Name] = &queue{}
	}
	return w.queues[d.Name]
}

func (q *queue) add(r resident) {
	if r.worth.grade != fixed && (q.cutoff == nil || r.worth.compare(*q.cutoff) < 0) {
		q.residents = append(q.residents, r)
	}
}

func (q *queue) tidy() {
	slices.SortFunc(q.residents, func(a, b resident) int { return cmp.Or(a.worth.compare(b.worth), a.id.Compare(b.id)) })
	if len(q.residents) > maxQueue {
		cutoff := q.residents[maxQueue].worth
		q.residents, q.cutoff = q.residents[:maxQueue], &cutoff
	}
}

// advance has the sweep look at another slice of files.
func (r *Round) advance() {
	ids, err := r.sweep.lap.next(r.Pool)
	if r.fail(cmp.Or(err, r.ctx.Err())) {
		return
	}
	r.swept += len(ids)
	for i, record := range r.History.Get(ids...) {
		s, err := r.load(ids[i], record)
		if r.skip(ids[i], record, err) {
			continue
		}
		for _, d := range r.devices {
			if bytes := s.bytesOn(d); bytes > 0 {
				r.sweep.queue(d).add(resident{s.id, r.worth(s, d), bytes})
			}
		}
	}
	for _, q := range r.sweep.queues {
		q.tidy()
	}
}

// least returns the file that least deserves a device, as far as can be told at
// a fair price: any stale one will do, a fresh one once many files have been
// seen, and one in use only once all have.
func (r *Round) least(d *device) (resident, bool) {
	for q := r.sweep.queue(d); r.err == nil; r.advance() {
		if len(q.residents) > 0 {
			first := q.residents[0]
			if r.sweep.lap.done || first.worth.grade == stale || first.worth.grade == fresh && r.swept >= sweepBudget {
				return first, true
			}
		}
		if len(q.residents) == 0 && q.cutoff != nil {
			r.sweep.spent, r.plan.More, r.plan.Spent = true, true, true
			break
		}
		if r.sweep.lap.done {
			break
		}
		if r.swept >= sweepBudget && !r.Eager {
			r.unswept = true
			break
		}
	}
	return resident{}, false
}
