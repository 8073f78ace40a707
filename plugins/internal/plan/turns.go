package plan

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/plugins/internal/history"
	"loris/plugins/internal/value"
)

// maxCandidates is how many subjects one round tries to find better devices for.
const maxCandidates = 8192

// Turn is a subject's place among those that would like to move.
type Turn struct {
	pinned bool
	worth  float64
	key    value.Key
}

// compare is negative if t comes first.
func (t Turn) compare(other Turn) int {
	switch {
	case t.pinned == other.pinned:
		return cmp.Or(cmp.Compare(other.worth, t.worth), t.key.Compare(other.key))
	case t.pinned:
		return -1
	}
	return 1
}

// Consider enters some units for the round, or their files where those are rated
// as a whole. The keys are in order.
func (r *Round) Consider(keys []value.Key) {
	for i, key := range keys {
		if r.failure() != nil {
			return
		}
		again := i > 0 && keys[i-1].File == key.File
		f := r.profile(key.File)
		if f != nil && (!again || !f.entire) {
			r.enter(r.first(f, r.spanAt(key)))
		}
	}
}

func (r *ranking) spanAt(key value.Key) file.Span {
	return file.Span{Start: key.Start, End: key.Start + r.unit}
}

// ConsiderUnits enters every unit that is in use, unless the policy rates whole files.
func (r *Round) ConsiderUnits() {
	if r.Spec.ByFile {
		return
	}
	for u := range r.Model.From(value.Key{}) {
		if !u.InUse() {
			continue
		}
		if r.failure() != nil {
			return
		}
		f := r.profile(u.File)
		if f != nil && !f.entire {
			s := r.subjectOf(f, u)
			r.enter(s)
			r.demoteIfUnwanted(s)
		}
	}
}

// ConsiderFiles enters every file that has a history and is rated as a whole.
func (r *Round) ConsiderFiles() {
	for from := (file.ID{}); r.failure() == nil; {
		page := r.History.Page(from, 8*sliceLen)
		if len(page) == 0 {
			return
		}
		for _, e := range page {
			r.enterFile(e.File, e.Record)
		}
		from = page[len(page)-1].File.Next()
	}
}

func (r *Round) enterFile(id file.ID, record history.Record) {
	f := r.load(id, record)
	if f != nil && f.entire {
		r.enter(r.first(f, file.Whole()))
	}
}

// Survey enters the pinned files among about limit of the pool's, and returns
// where to go on. Pinning a file makes no session, so no history tells of them.
func (r *Round) Survey(from file.ID, limit int) file.ID {
	l := lapFrom(from)
	for seen := 0; seen < limit && !l.done && len(r.devices) > 1 && r.failure() == nil; {
		ids, err := l.next(r.Pool)
		r.err = cmp.Or(r.err, err)
		seen += len(ids)
		for _, id := range ids {
			if f, err := r.Pool.Describe(id); err == nil && f.Blocks > 0 && f.Policy.Tier != file.TierAuto {
				r.enterFile(id, r.History.Get(id)[0])
			}
		}
	}
	return l.at
}

// enter gives a subject a turn, if it has reason to move.
func (r *Round) enter(s *subject) {
	if !s.inUse && !s.pinned() {
		return
	}
	if err := r.findParts(s); err != nil {
		r.noteIfGone(s.id, err)
		return
	}
	for _, d := range s.order {
		if slices.ContainsFunc(s.parts, func(p part) bool { return r.wants(s, p, s.best(p), d) }) {
			r.queueTurn(Turn{s.pinnedTo(d), r.policy.Worth(s.holding(d)), s.key()})
			return
		}
	}
}

func (r *Round) queueTurn(t Turn) {
	if r.after != nil && t.compare(*r.after) <= 0 {
		return
	}
	r.turns = append(r.turns, t)
	if len(r.turns) >= 2*maxCandidates {
		r.orderTurns()
	}
}

func (r *Round) orderTurns() {
	slices.SortFunc(r.turns, Turn.compare)
	r.turns = slices.Compact(r.turns)
	if len(r.turns) > maxCandidates {
		r.turns, r.crowded = r.turns[:maxCandidates], true
	}
}
