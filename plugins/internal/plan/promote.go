package plan

import (
	"fmt"
	"slices"

	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// patternSessions is how many sessions after a move by hand make a pattern of use.
const patternSessions = 3

// wants reports whether a part has reason to give up the last of its devices,
// which are in order, for another.
func (r *ranking) wants(s *subject, p part, on []*device, d *device) bool {
	worst := on[len(on)-1]
	if slices.Contains(on, d) || s.compare(d, worst) >= 0 || r.splitsStripe(s, worst, d) {
		return false
	}
	// A user's pass may move a file for its type alone, but not on a guess.
	use, proven := s.unit.Use, !s.entire || s.sure
	switch {
	case s.entire && s.held && (!r.Eager || s.record.Hold.Sessions < patternSessions || s.pinned()):
		use, proven = r.aged(s.record.Hold.Use, s.record), false
	case s.pinnedTo(d) && !s.pinnedTo(worst):
		return true
	case r.leftToCopies(s, worst) && use.Write.Seeks == 0:
		return false
	case r.leftToCopies(s, worst):
		use, proven = usage.Traffic{Write: use.Write}, false
	}
	if !s.inUse {
		return false
	}
	c := r.moving(s, use, p, on, d)
	return r.policy.Admits(c, nil) && (proven || c.Repays())
}

// contender is a subject that needs room on a device.
type contender struct {
	*subject
	candidate value.Candidate
	fixed     bool
}

func (r *ranking) contender(s *subject, p part, on []*device, d *device) *contender {
	c, move := s.holding(d), r.moving(s, s.unit.Use, p, on, d)
	c.Cost, c.Sideways = move.Cost*float64(c.Bytes)/float64(max(1, move.Bytes)), move.Sideways
	return &contender{s, c, s.pinnedTo(d)}
}

// promote moves each part of a subject to the best devices that it deserves, and
// reports whether it got all the devices that it wants.
func (r *Round) promote(s *subject) (satisfied bool) {
	satisfied = true
	todo := s.parts
	var stay []part
	for len(todo) > 0 {
		p := todo[0]
		to, limit, denied := r.choose(s, p)
		satisfied = satisfied && !denied && limit == p.piece
		head, rest, err := r.split(s, p, limit)
		if err != nil || head.piece == 0 || len(without(to, p.on)) == 0 {
			stay, todo = append(stay, p), todo[1:]
			continue
		}
		r.book(s, step{part: head, to: to, reason: promotionReason(s, without(to, p.on), denied)})
		todo[0] = rest
		if rest.piece == 0 {
			todo = todo[1:]
		}
	}
	s.parts = stay
	return satisfied
}

// choose makes room for a part on the best devices that it can. It returns them,
// how much of a piece they take, and whether a better one has been denied.
func (r *Round) choose(s *subject, p part) (to []*device, limit int64, denied bool) {
	to, limit = s.best(p), p.piece
	for _, d := range s.choices() {
		if !r.wants(s, p, to, d) {
			continue
		}
		if d.top && !s.pinnedTo(d) && r.Writes < limit {
			denied, r.plan.WriteLimited = true, true
			continue
		}
		r.makeRoom(d, footprint(limit), r.contender(s, p, to, d))
		room, least := d.room(), d.leastShare()
		if s.pinnedTo(d) {
			room, least = d.Free-d.floor, leastPart
		}
		if room < min(footprint(limit), least) {
			denied = true
			continue
		}
		if room < footprint(limit) {
			limit = fitting(room)
		}
		to[len(to)-1] = d
		slices.SortStableFunc(to, s.compare)
	}
	return to, limit, denied
}

func promotionReason(s *subject, to []*device, denied bool) string {
	switch {
	case s.pinnedTo(to[0]):
		return "it is pinned to " + s.Policy.Tier
	case !s.entire && slices.ContainsFunc(to, func(d *device) bool { return d.fast }):
		return "its use is expected to repay the move to " + listOf(to)
	case denied:
		return fmt.Sprintf("its use is %v, and nothing better than %s has room for it", s.kind, listOf(to))
	}
	return fmt.Sprintf("its use is %v, which is best served by %s", s.kind, listOf(to))
}
