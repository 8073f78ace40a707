package plan

import (
	"slices"

	"loris/plugins/internal/value"
)

// restoreHeadroom evicts the least data of a fast device that is short of it.
func (r *Round) restoreHeadroom(d *device) {
	slack := patientSlack
	if r.Eager {
		slack = eagerSlack
	}
	if !d.lacks(slack) {
		return
	}
	r.unscanned, r.blocked = false, false
	r.makeRoom(d, 0, nil)
	r.plan.More = r.plan.More || r.unscanned
	switch {
	case !d.lacks(slack) || r.plan.More || r.full():
	case !slices.ContainsFunc(r.devices, d.canDemoteTo):
		r.plan.Paused = slowTierFull(d, r.devices)
	case r.blocked:
		r.plan.Paused = string(d.Name) + " is short of headroom, but too few slow devices have room for the pieces of its files;" +
			" delete files or add a device, and moves will resume"
	default:
		r.plan.Paused = string(d.Name) + " is short of headroom, but what it holds is pinned, is metadata or cannot move now;" +
			" unpin or delete files, or add a device"
	}
}

// makeRoom evicts data from a device until it has some room. If the room is for
// a contender, it evicts only what the policy lets that displace.
func (r *Round) makeRoom(d *device, room int64, c *contender) {
	reason := "it was among the least used on " + string(d.Name) + ", which needed headroom"
	if c != nil {
		reason = "more valuable data needed its room on " + string(d.Name)
	}
	r.evictUntil(d, room, reason, func(victim *subject) bool { return c == nil || r.mayDisplace(c, victim, d, room) })
}

// evictUntil evicts the least data of a device until that has some room, or the next victim may not go.
func (r *Round) evictUntil(d *device, room int64, reason string, mayGo func(victim *subject) bool) {
	q := r.scan.queue(d)
	for d.room() < room && !r.full() && slices.ContainsFunc(r.devices, d.canDemoteTo) {
		victim := r.victim(d)
		if victim == nil || !mayGo(victim) {
			return
		}
		r.evict(victim, d, room, reason)
		if d.room() >= room {
			q.Residents[0].Bytes = victim.bytesOn(d) // more of it may go later
			return
		}
		passOver(q, victim)
	}
}

// victim returns the least resident of a device, or nil. It passes over those that
// have gone, or have been used or pinned, since the scan met them.
func (r *Round) victim(d *device) *subject {
	for {
		least, found := r.least(d)
		if !found {
			return nil
		}
		s := r.subject(least.File, least.Span, r.findOwnParts)
		if s != nil && s.bytesOn(d) > 0 && !least.Outgrown(r.worth(s, d)) {
			return s
		}
		passOver(r.scan.queue(d), s)
	}
}

// passOver drops the first subject of the least resident from the queue. The resident has
// further subjects if some of its units have come into use since the scan met it.
func passOver(q *value.Least, s *subject) {
	if least := &q.Residents[0]; s != nil && s.span.End < least.Span.End {
		least.Span.Start = s.span.End
	} else {
		q.Drop()
	}
}

// mayDisplace reports whether a contender beats the least resident of a device. If
// that resident is in use, the contender must beat enough residents to free room that it can
// use. Otherwise they would be evicted for nothing, and come back.
func (r *Round) mayDisplace(c *contender, victim *subject, d *device, room int64) bool {
	if c.fixed || r.worth(victim, d).Grade < value.Warm {
		return true
	}
	beats := func(other *subject) bool {
		rival := other.holding(d)
		return other.key() != c.key() && r.policy.Admits(c.candidate, &rival)
	}
	if !beats(victim) {
		return false
	}
	lacking := min(room, d.leastShare()) - d.room()
	for i, other := range r.scan.queue(d).Residents {
		lacking -= footprint(other.Bytes)
		if lacking > 0 {
			continue
		}
		if i > 0 {
			victim = r.subject(other.File, other.Span, r.findParts)
		}
		return victim == nil || beats(victim)
	}
	return false
}

// demoteIfUnwanted moves a unit off the fastest tier, if the policy has no more use for it there.
func (r *Round) demoteIfUnwanted(s *subject) {
	for _, d := range r.devices {
		if bytes := s.bytesOn(d); d.top && bytes > 0 && !r.full() && r.policy.Demotes(s.holding(d)) {
			r.evict(s, d, d.room()+footprint(bytes), "its value fell well below the mean of "+string(d.Name))
		}
	}
}

// evict moves a subject off a device as far as is needed for some room.
func (r *Round) evict(s *subject, d *device, room int64, reason string) {
	for i := 0; i < len(s.parts) && d.room() < room; {
		p := s.parts[i]
		if !p.has(d) {
			i++
			continue
		}
		// A file is not split for the sake of a scrap.
		wanted := room - d.room() + chunk - 1
		if p.piece <= wanted+chunk {
			wanted = p.piece
		}
		to, limit := s.demotionTarget(p, d, wanted, r.Clearing)
		head, rest, err := r.split(s, p, limit)
		if err != nil || head.piece == 0 {
			r.blocked, i = r.blocked || err == nil, i+1
			continue
		}
		r.book(s, step{part: head, to: to, down: true, reason: reason})
		s.parts[i] = rest
		if rest.piece == 0 {
			s.parts = slices.Delete(s.parts, i, i+1)
		}
	}
}

// demotionTarget returns the devices for a part that leaves one, and how much of a piece
// they take, which is 0 if it has nowhere to go. While it is at it, the part also
// leaves other fast devices that need headroom or clearing, if it is cold.
func (s *subject) demotionTarget(p part, from *device, wanted int64, clearing bool) (to []*device, limit int64) {
	to = s.best(p)
	if !slices.Contains(to, from) {
		to = append(to[:len(to)-1], from)
	}
	limit = wanted
	replace := func(d *device) bool {
		for _, next := range s.choices() {
			if from.demotesTo(next) && !slices.Contains(to, next) && next.room() >= min(footprint(limit), leastPart) {
				to[slices.Index(to, d)], limit = next, min(limit, fitting(next.room()))
				return true
			}
		}
		return false
	}
	replaced := replace(from)
	if !replaced {
		return nil, 0
	}
	for _, d := range slices.Clone(to) {
		if d.Tier == from.Tier && (d.room() < 0 || clearing && d.uncleared() > 0) && !s.pinnedTo(d) && from.fast && !s.inUse {
			replace(d)
		}
	}
	slices.SortStableFunc(to, s.compare)
	return to, limit
}
