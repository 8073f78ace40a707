package plan

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/plugins/internal/history"
)

// maxCandidates is how many files one round tries to find better devices for.
const maxCandidates = 8192

// Turn is a file's place among those that would like to move.
type Turn struct {
	worth worth
	id    file.ID
}

// compare is negative if t comes first.
func (t Turn) compare(other Turn) int {
	return cmp.Or(other.worth.compare(t.worth), t.id.Compare(other.id))
}

// Consider enters some files for the round.
func (r *Round) Consider(ids []file.ID) {
	for slice := range slices.Chunk(ids, sliceLen) {
		if r.fail(r.ctx.Err()) {
			return
		}
		for i, record := range r.History.Get(slice...) {
			r.enter(slice[i], record)
		}
	}
}

// ConsiderHistory enters every file that has a history.
func (r *Round) ConsiderHistory() {
	for from := (file.ID{}); !r.fail(r.ctx.Err()); {
		page := r.History.Page(from, 8*sliceLen)
		if len(page) == 0 {
			return
		}
		for _, e := range page {
			r.enter(e.File, e.Record)
		}
		from = page[len(page)-1].File.Next()
	}
}

// Survey enters the pinned files among about limit of the pool's, and returns
// where to go on. Pinning a file makes no session, so no history tells of them.
func (r *Round) Survey(from file.ID, limit int) file.ID {
	l := lapFrom(from)
	for seen := 0; seen < limit && !l.done && len(r.devices) > 1 && r.err == nil; {
		ids, err := l.next(r.Pool)
		r.fail(cmp.Or(err, r.ctx.Err()))
		seen += len(ids)
		r.Consider(slices.DeleteFunc(ids, func(id file.ID) bool {
			f, err := r.Pool.Describe(id)
			return err != nil || f.Blocks == 0 || f.Policy.Tier == file.TierAuto
		}))
	}
	return l.at
}

// enter gives a file a turn, if it has reason to move.
func (r *Round) enter(id file.ID, record history.Record) {
	s, err := r.describe(id, record)
	if r.skip(id, record, err) || !s.inUse() && !s.pinned() || r.skip(id, record, r.findParts(s)) {
		return
	}
	for _, d := range s.order {
		if slices.ContainsFunc(s.parts, func(p part) bool { return r.wants(s, p, s.best(p), d) }) {
			r.queueTurn(Turn{r.worth(s, d), id})
			return
		}
	}
}

func (r *Round) queueTurn(t Turn) {
	if r.after != nil && t.compare(*r.after) <= 0 {
		return
	}
	if r.turns = append(r.turns, t); len(r.turns) >= 2*maxCandidates {
		r.orderTurns()
	}
}

func (r *Round) orderTurns() {
	slices.SortFunc(r.turns, Turn.compare)
	if r.turns = slices.Compact(r.turns); len(r.turns) > maxCandidates {
		r.turns, r.crowded = r.turns[:maxCandidates], true
	}
}
