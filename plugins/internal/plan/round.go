package plan

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/migrate"
)

const (
	// sweepBudget is how many files a round looks at for better ones to evict.
	sweepBudget = 1 << 16
	// maxLoad bounds the parts and the moves that a round keeps.
	maxLoad = 1 << 15
	// retryAfter is how long a file is left alone after a move of it has failed.
	retryAfter = time.Hour
)

// Move is a job, and why it is to be done.
type Move struct {
	migrate.Job
	From   []logical.DeviceName
	Reason string
	Saving float64 // in seconds, if the file's recent use comes again; it may be negative
}

// Plan is the outcome of a round.
type Plan struct {
	// Down makes room, and so comes before Up. Each is in the order of IDs.
	Down, Up []Move
	// Waiting are files that would like to move, and could not for now.
	Waiting []file.ID
	// Gone are files that have a history but do not exist.
	Gone []file.ID
	// More says that the round stopped at one of its bounds.
	More bool
	// Spent says that the bound was on the files to evict.
	Spent bool
	// Last, if not nil, is the last turn that was served, when others remain.
	Last *Turn
	// Resting is why headroom could not be restored, or "".
	Resting string
}

// step is a move of one part.
type step struct {
	part
	to     []*device
	down   bool
	reason string
}

// Round makes one plan. Enter files for it, and then call [Round.Plan].
type Round struct {
	*terrain
	ctx   context.Context
	sweep *Sweep
	after *Turn
	err   error

	turns    []Turn
	crowded  bool                 // some turns were dropped
	subjects map[file.ID]*subject // that have moves
	weight   int                  // of their parts and moves
	swept    int
	unswept  bool // the sweep ran out of its budget
	blocked  bool // some file could not be evicted for want of a place for it
	plan     Plan
}

// Round begins a round. If after is not nil, it serves only later turns.
func (s Scene) Round(ctx context.Context, sweep *Sweep, after *Turn) *Round {
	if sweep.lap.done || sweep.spent {
		*sweep = *NewSweep(sweep.At())
	}
	return &Round{terrain: s.terrain(), ctx: ctx, sweep: sweep, after: after, subjects: map[file.ID]*subject{}}
}

// Plan ends the round.
func (r *Round) Plan() (Plan, error) {
	r.orderTurns()
	for i, turn := range r.turns {
		if r.fail(r.ctx.Err()) {
			break
		}
		if r.full() {
			r.plan.Waiting, r.crowded = append(r.plan.Waiting, turn.id), true
			continue
		}
		if s := r.subject(turn.id); s != nil && !r.improve(s) {
			r.plan.Waiting = append(r.plan.Waiting, turn.id)
		}
		r.plan.Last = &r.turns[i]
	}
	if !r.crowded {
		r.plan.Last = nil
	}
	for _, d := range r.devices {
		r.restoreHeadroom(d)
	}
	r.plan.More = r.plan.More || r.crowded || r.full()
	for _, id := range slices.SortedFunc(maps.Keys(r.subjects), file.ID.Compare) {
		r.publish(r.subjects[id])
	}
	return r.plan, r.err
}

func (r *Round) full() bool { return r.weight >= maxLoad }

// fail notes an error that ends the round, and reports whether there is one.
func (r *Round) fail(err error) bool {
	r.err = cmp.Or(r.err, err)
	return r.err != nil
}

// skip reports whether a file must be passed over. One that cannot be described
// is no reason to neglect the others.
func (r *Round) skip(id file.ID, record history.Record, err error) bool {
	if errors.Is(err, file.ErrNotFound) && record.Known() && len(r.plan.Gone) < maxLoad {
		r.plan.Gone = append(r.plan.Gone, id)
	}
	return err != nil || !r.Eager && r.Now.Sub(record.Failed) < retryAfter
}

// subject returns a file as the plan so far leaves it, or nil.
func (r *Round) subject(id file.ID) *subject {
	if s := r.subjects[id]; s != nil {
		return s
	}
	record := r.History.Get(id)[0]
	s, err := r.load(id, record)
	if r.skip(id, record, err) {
		return nil
	}
	return s
}

// book adds a move to the plan. Only room that an eviction frees can be counted
// on, as the other moves are made in no particular order.
func (r *Round) book(s *subject, m step) {
	for _, d := range without(m.to, m.on) {
		d.Free -= footprint(m.piece)
	}
	for _, d := range without(m.on, m.to) {
		if m.down {
			d.Free += footprint(m.piece)
		}
	}
	if r.subjects[s.id] == nil {
		r.subjects[s.id], r.weight = s, r.weight+len(s.parts)
	}
	s.moves, r.weight = append(s.moves, m), r.weight+1
}

// publish turns a file's steps into as few moves as will do.
func (r *Round) publish(s *subject) {
	slices.SortFunc(s.moves, func(a, b step) int { return cmp.Compare(a.span.Start, b.span.Start) })
	for steps := s.moves; len(steps) > 0; {
		first, n := steps[0], 1
		for n < len(steps) && s.joins(steps[n-1], steps[n]) {
			n++
		}
		m := s.moveOf(steps[:n])
		elsewhere := func(p part) bool { return len(without(p.on, first.to)) > 0 }
		if n == len(s.moves) && !s.clipped && !slices.ContainsFunc(s.parts, elsewhere) {
			m.Span = file.Span{} // so that what is added to the file goes there too
		}
		if steps = steps[n:]; first.down {
			r.plan.Down = append(r.plan.Down, m)
		} else {
			r.plan.Up = append(r.plan.Up, m)
		}
	}
}

// joins reports whether two steps go the same way, with nothing between them
// that belongs elsewhere.
func (s *subject) joins(a, b step) bool {
	gap := file.Span{Start: a.span.End, End: b.span.Start}
	return a.down == b.down && slices.Equal(a.to, b.to) && (gap.Empty() || !s.clipped) &&
		!slices.ContainsFunc(s.parts, func(p part) bool { return !p.span.Intersect(gap).Empty() && len(without(p.on, a.to)) > 0 })
}

func (s *subject) moveOf(steps []step) Move {
	m := Move{Reason: steps[0].reason}
	m.Move = logical.Move{File: s.id, Span: file.Span{Start: steps[0].span.Start, End: steps[len(steps)-1].span.End}, To: namesOf(steps[0].to)}
	for _, step := range steps {
		m.From = append(m.From, namesOf(step.on)...)
		m.Bytes += step.piece * int64(len(without(step.to, step.on)))
		m.Saving += s.gain(s.use, step.part, step.on, step.to)
	}
	slices.Sort(m.From)
	m.From = slices.Compact(m.From)
	return m
}
