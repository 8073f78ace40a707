package plan

import "slices"

// The factors by which a file must be worth more than one that it displaces.
// They keep two files of like worth from taking turns.
const eagerMargin, patientMargin = 1.25, 2

// restoreHeadroom evicts the least files of a fast device that is short of it.
func (r *Round) restoreHeadroom(d *device) {
	slack := patientSlack
	if r.Eager {
		slack = eagerSlack
	}
	if !d.lacks(slack) {
		return
	}
	r.unswept, r.blocked = false, false
	r.makeRoom(d, 0, nil)
	r.plan.More = r.plan.More || r.unswept
	switch {
	case !d.lacks(slack) || r.plan.More || r.full():
	case !slices.ContainsFunc(r.devices, takesEvictions):
		r.plan.Resting = slowTierFull(d, r.devices)
	case r.blocked:
		r.plan.Resting = string(d.Name) + " is short of headroom, but too few slow devices have room for the pieces of its files;" +
			" delete files or add a device, and moves will resume"
	default:
		r.plan.Resting = string(d.Name) + " is short of headroom, but what it holds is pinned, is metadata or cannot move now;" +
			" unpin or delete files, or add a device"
	}
}

// makeRoom evicts files from a device until it has some room. If the room is for
// a claimant, it evicts only those that are worth less.
func (r *Round) makeRoom(d *device, room int64, claimant *subject) {
	reason, q := "it was among the least used on "+string(d.Name)+", which needed headroom", r.sweep.queue(d)
	if claimant != nil {
		reason = "a file with a better claim needed its room on " + string(d.Name)
	}
	elsewhere := func(other *device) bool { return other != d && takesEvictions(other) }
	for d.room() < room && !r.full() && slices.ContainsFunc(r.devices, elsewhere) {
		least, found := r.least(d)
		if !found || claimant != nil && !r.mayDisplace(claimant, d, room) {
			return
		}
		victim := r.subject(least.id)
		switch {
		case victim == nil || r.worth(victim, d).grade > least.worth.grade:
			// It has gone, or has been used or pinned, since the sweep met it.
		case claimant != nil && !r.yields(victim, claimant, d):
			return // those behind it are worth more
		case r.evict(victim, d, room, reason):
			q.residents[0].bytes = victim.bytesOn(d) // more of it may go later
			return
		}
		q.residents = q.residents[1:]
	}
}

// mayDisplace reports whether a claimant beats the least file of a device. If
// that is in use, the claimant must also beat enough files to put their room to
// use, or they would only come back.
func (r *Round) mayDisplace(claimant *subject, d *device, room int64) bool {
	claim, lacking := r.worth(claimant, d), min(room, d.leastShare())-d.room()
	for _, other := range r.sweep.queue(d).residents {
		if other.id == claimant.id || !claim.beats(other.worth, r.margin()) {
			return false
		}
		if lacking -= footprint(other.bytes); lacking <= 0 || other.worth.grade < warm || claim.grade == fixed {
			return true
		}
	}
	return false
}

func (r *Round) margin() float64 {
	if r.Eager {
		return eagerMargin
	}
	return patientMargin
}

// yields looks at the victim as it is now, as the sweep may have met it long ago.
func (r *Round) yields(victim, claimant *subject, d *device) bool {
	claim, w := r.worth(claimant, d), r.worth(victim, d)
	return claim.beats(w, r.margin()) && (claim.grade > w.grade || !r.dwelling(victim))
}

// evict moves a file off a device as far as is needed for some room, and reports
// whether that sufficed.
func (r *Round) evict(s *subject, d *device, room int64, reason string) bool {
	for i := 0; i < len(s.parts) && d.room() < room; {
		p := s.parts[i]
		if !p.has(d) {
			i++
			continue
		}
		// A file is not split for the sake of a scrap.
		wanted := room - d.room() + cell - 1
		if p.piece <= wanted+cell {
			wanted = p.piece
		}
		to, limit := s.refuge(p, d, wanted)
		head, rest, err := r.split(s, p, limit)
		if err != nil || head.piece == 0 {
			r.blocked, i = r.blocked || err == nil, i+1
			continue
		}
		r.book(s, step{part: head, to: to, down: true, reason: reason})
		if s.parts[i] = rest; rest.piece == 0 {
			s.parts = slices.Delete(s.parts, i, i+1)
		}
	}
	return d.room() >= room
}

// refuge returns the devices for a part that leaves one, and how much of a piece
// they take, which is 0 if it has nowhere to go. While it is at it, the part also
// leaves other fast devices that need headroom, if it is cold.
func (s *subject) refuge(p part, from *device, wanted int64) (to []*device, limit int64) {
	to = s.best(p)
	if !slices.Contains(to, from) {
		to = append(to[:len(to)-1], from)
	}
	limit = wanted
	replace := func(d *device) bool {
		for _, next := range s.choices() {
			if !next.fast && next != from && !slices.Contains(to, next) && next.room() >= min(footprint(limit), leastPart) {
				to[slices.Index(to, d)], limit = next, min(limit, fitting(next.room()))
				return true
			}
		}
		return false
	}
	if !replace(from) {
		return nil, 0
	}
	for _, d := range slices.Clone(to) {
		if d.fast && d.room() < 0 && !s.pinnedTo(d) && from.fast && !s.inUse() {
			replace(d)
		}
	}
	slices.SortStableFunc(to, s.compare)
	return to, limit
}
