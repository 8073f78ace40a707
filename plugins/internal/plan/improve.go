package plan

import (
	"fmt"
	"slices"
	"time"
)

const (
	// payback is how many times its cost a move must gain, unless a user asked for it.
	payback = 2
	// habit is how many sessions after a move by hand make a pattern of use.
	habit = 3
	// dwell is how long a file stays after a move, unless headroom needs its room.
	dwell = 10 * time.Minute
)

// wants reports whether a part has reason to give up the last of its devices,
// which are in order, for another.
func (t *terrain) wants(s *subject, p part, on []*device, d *device) bool {
	worst := on[len(on)-1]
	if slices.Contains(on, d) || s.compare(d, worst) >= 0 {
		return false
	}
	use := s.use
	switch {
	case s.held && (!t.Eager || s.record.Hold.Sessions < habit || s.pinned()):
		use = t.aged(s.record.Hold.Use, s.record)
	case s.pinnedTo(d) && !s.pinnedTo(worst):
		return true
	case t.Eager && s.sure && s.inUse():
		return true
	}
	gain := s.gain(use, p, on, append(slices.Clone(on[:len(on)-1]), d))
	return s.inUse() && gain*s.weight() > payback*cost(p, worst, d)
}

func (t *terrain) dwelling(s *subject) bool { return !t.Eager && t.Now.Sub(s.record.Moved()) < dwell }

// improve moves each part of a file to the best devices that it deserves, and
// reports whether those are the ones that it wants.
func (r *Round) improve(s *subject) (content bool) {
	if r.dwelling(s) && !s.pinned() {
		return false
	}
	content = true
	todo := s.parts
	var stay []part
	for len(todo) > 0 {
		p := todo[0]
		to, limit, denied := r.choose(s, p)
		content = content && !denied && limit == p.piece
		head, rest, err := r.split(s, p, limit)
		if err != nil || head.piece == 0 || len(without(to, p.on)) == 0 {
			stay, todo = append(stay, p), todo[1:]
			continue
		}
		r.book(s, step{part: head, to: to, reason: promotionReason(s, without(to, p.on), denied)})
		if todo[0] = rest; rest.piece == 0 {
			todo = todo[1:]
		}
	}
	s.parts = stay
	return content
}

// choose makes room for a part on the best devices that it can. It returns them,
// how much of a piece they take, and whether a better one has been denied.
func (r *Round) choose(s *subject, p part) (to []*device, limit int64, denied bool) {
	to, limit = s.best(p), p.piece
	for _, d := range s.choices() {
		if !r.wants(s, p, to, d) {
			continue
		}
		r.makeRoom(d, footprint(limit), s)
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
	case denied:
		return fmt.Sprintf("its use is %v, and nothing better than %s has room for it", s.kind, listOf(to))
	}
	return fmt.Sprintf("its use is %v, which is best served by %s", s.kind, listOf(to))
}
