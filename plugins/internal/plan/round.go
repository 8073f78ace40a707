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
	"loris/plugins/internal/value"
	"loris/plugins/migrate"
)

const (
	// scanBudget is how many files a round looks at for better ones to evict.
	scanBudget = 1 << 16
	// maxLoad bounds the parts and the moves that a round keeps.
	maxLoad = 1 << 15
)

// RetryAfter is how long a file is passed over after it could not be moved or read.
const RetryAfter = time.Hour

// Move is a job, and why it is to be done.
type Move struct {
	migrate.Job
	From   []logical.DeviceName
	Fast   bool  // it ends on the fastest tier
	Writes int64 // the bytes that it puts there
	Reason string
	Saving float64 // in seconds, if the file's recent use comes again; it may be negative
}

// Plan is the outcome of a round.
type Plan struct {
	// Down makes room, and so comes before Up. Each is in the order of IDs.
	Down, Up []Move
	// Waiting are the units that deserve a promotion, and could not have it for now.
	Waiting []value.Key
	// Gone are files that were looked for but do not exist.
	Gone []file.ID
	// More says that the round stopped at one of its bounds.
	More bool
	// Spent says that the bound was on the files that the scan had found to evict.
	Spent bool
	// Crowded says that some units had no turn, and are not in Waiting either.
	Crowded bool
	// Last, if not nil, is the last turn that was served, when others remain.
	Last *Turn
	// WriteLimited says that the limit on writes held a move back.
	WriteLimited bool
	// Paused is why headroom could not be restored, or "".
	Paused string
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
	*ranking
	ctx   context.Context
	scan  *Scan
	after *Turn
	err   error

	turns     []Turn
	crowded   bool                    // some turns were dropped
	moved     map[value.Key]*subject  // that have moves
	last      *profile                // that was looked up
	weight    int                     // of their parts and moves
	owners    map[logical.Share]owner // nil until a victim has a share
	scanned   int
	unscanned bool // the scan ran out of its budget
	blocked   bool // some file could not be evicted for want of a place for it
	plan      Plan
}

// Round begins a round. If after is not nil, it serves only later turns.
func (in Input) Round(ctx context.Context, scan *Scan, after *Turn) *Round {
	if scan.spent {
		*scan = *NewScan(scan.At())
	}
	return &Round{ranking: in.ranking(), ctx: ctx, scan: scan, after: after, moved: map[value.Key]*subject{}}
}

// Plan ends the round.
func (r *Round) Plan() (Plan, error) {
	r.orderTurns()
	r.plan.Crowded = r.crowded
	for i, turn := range r.turns {
		if r.failure() != nil {
			break
		}
		if r.full() {
			r.plan.Waiting, r.crowded = append(r.plan.Waiting, turn.key), true
			continue
		}
		r.serve(turn)
		r.plan.Last = &r.turns[i]
	}
	if !r.crowded {
		r.plan.Last = nil
	}
	// Slower devices come first, to have room for what the faster ones evict.
	for _, d := range slices.SortedStableFunc(slices.Values(r.devices), func(a, b *device) int { return cmp.Compare(b.Tier, a.Tier) }) {
		if r.Clearing {
			r.clear(d)
		}
		r.restoreHeadroom(d)
	}
	r.plan.More = r.plan.More || r.crowded || r.full()
	for _, key := range slices.SortedFunc(maps.Keys(r.moved), value.Key.Compare) {
		r.publish(r.moved[key])
	}
	return r.plan, r.failure()
}

// serve promotes the subject of a turn, and notes it as waiting if it has to.
func (r *Round) serve(turn Turn) {
	s := r.subject(turn.key.File, r.spanAt(turn.key), r.findParts)
	if s == nil {
		return
	}
	satisfied := r.promote(s)
	if !satisfied {
		r.plan.Waiting = append(r.plan.Waiting, turn.key)
	}
}

func (r *Round) full() bool { return r.weight >= maxLoad || r.Bytes <= 0 }

// failure returns the error that ends the round, if there is one.
func (r *Round) failure() error { return cmp.Or(r.err, r.ctx.Err()) }

// load describes a file, or returns nil if it must be passed over. A file that cannot be
// described is no reason to neglect the others.
func (r *Round) load(id file.ID, record history.Record) *profile {
	f, err := r.describe(id, record)
	if err != nil {
		r.noteIfGone(id, err)
		return nil
	}
	if r.Skip[id] || !r.Eager && r.backedOff(record) {
		return nil
	}
	return f
}

// backedOff reports whether a move of a file has failed lately.
func (r *ranking) backedOff(record history.Record) bool { return r.Now.Sub(record.Failed) < RetryAfter }

// noteIfGone lists a file as gone, if an error about it says that it does not exist.
func (r *Round) noteIfGone(id file.ID, err error) {
	if errors.Is(err, file.ErrNotFound) && len(r.plan.Gone) < maxLoad {
		r.plan.Gone = append(r.plan.Gone, id)
	}
}

// profile returns a file, or nil if it must be passed over.
func (r *Round) profile(id file.ID) *profile {
	if r.last == nil || r.last.id != id {
		f := r.load(id, r.History.Get(id)[0])
		if f == nil {
			return nil
		}
		r.last = f
	}
	return r.last
}

// subject returns the first subject of a span, as the moves planned so far leave it, or
// nil if its file is passed over. A subject without moves gets its parts from prepare.
func (r *Round) subject(id file.ID, span file.Span, prepare func(*subject) error) *subject {
	f := r.profile(id)
	if f == nil {
		return nil
	}
	s := r.first(f, span)
	if planned := r.moved[s.key()]; planned != nil {
		return planned
	}
	if err := prepare(s); err != nil {
		r.noteIfGone(id, err)
		return nil
	}
	return s
}

// book adds a move to the plan. Only room that an eviction frees can be counted
// on, as the other moves are made in no particular order.
func (r *Round) book(s *subject, m step) {
	for _, d := range without(m.to, m.on) {
		d.Free -= footprint(m.piece)
		if d.top {
			r.Writes -= m.piece
		}
		r.Bytes -= m.piece
	}
	for _, d := range without(m.on, m.to) {
		if m.down {
			d.Free += footprint(m.piece)
		}
	}
	if r.moved[s.key()] == nil {
		r.moved[s.key()], r.weight = s, r.weight+len(s.parts)
	}
	s.moves, r.weight = append(s.moves, m), r.weight+1
}

// publish turns a subject's steps into as few moves as will do.
func (r *Round) publish(s *subject) {
	slices.SortFunc(s.moves, func(a, b step) int { return cmp.Compare(a.span.Start, b.span.Start) })
	for steps := s.moves; len(steps) > 0; {
		first, n := steps[0], 1
		for n < len(steps) && s.joins(steps[n-1], steps[n]) {
			n++
		}
		m := s.moveOf(steps[:n])
		elsewhere := func(p part) bool { return len(without(p.on, first.to)) > 0 }
		all := s.span.Start == 0 && s.span.End >= file.BlocksFor(s.Size)
		if all && n == len(s.moves) && !s.clipped && !slices.ContainsFunc(s.parts, elsewhere) {
			m.Span = file.Span{} // so that what is added to the file goes there too
		}
		steps = steps[n:]
		if first.down {
			r.plan.Down = joined(r.plan.Down, m)
		} else {
			r.plan.Up = joined(r.plan.Up, m)
		}
	}
}

// joined appends a move, as a part of the last one if it carries on from that.
func joined(moves []Move, m Move) []Move {
	if len(moves) > 0 {
		last := &moves[len(moves)-1]
		if last.File == m.File && last.Span.End == m.Span.Start && !last.Span.Empty() && last.Reason == m.Reason &&
			slices.Equal(last.From, m.From) && slices.Equal(last.To, m.To) {
			last.Span.End, last.Bytes, last.Writes, last.Saving = m.Span.End, last.Bytes+m.Bytes, last.Writes+m.Writes, last.Saving+m.Saving
			return moves
		}
	}
	return append(moves, m)
}

// joins reports whether two steps go the same way, with nothing between them
// that belongs elsewhere.
func (s *subject) joins(a, b step) bool {
	gap := file.Span{Start: a.span.End, End: b.span.Start}
	return a.down == b.down && slices.Equal(a.to, b.to) && (gap.Empty() || !s.clipped) &&
		!slices.ContainsFunc(s.parts, func(p part) bool { return !p.span.Intersect(gap).Empty() && len(without(p.on, a.to)) > 0 })
}

func (s *subject) moveOf(steps []step) Move {
	m := Move{Reason: steps[0].reason, Fast: slices.ContainsFunc(steps[0].to, func(d *device) bool { return d.top })}
	m.Move = logical.Move{File: s.id, Span: file.Span{Start: steps[0].span.Start, End: steps[len(steps)-1].span.End}, To: namesOf(steps[0].to)}
	for _, step := range steps {
		m.From = append(m.From, namesOf(step.on)...)
		for _, d := range without(step.to, step.on) {
			m.Bytes += step.piece
			if d.top {
				m.Writes += step.piece
			}
		}
		m.Saving += s.gain(s.unit.Use, step.part, step.on, step.to)
	}
	slices.Sort(m.From)
	m.From = slices.Compact(m.From)
	return m
}
