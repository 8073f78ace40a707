package plan

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// Account is what planning makes of one file.
type Account struct {
	Type    file.Type
	Use     usage.Traffic
	Reason  string
	Value   float64 // of its best rating
	Ratings []Rating
	Wants   []logical.DeviceName
	Moves   []history.Move
	Pinned  bool
}

// Rating is the worth of a stretch to its best device, and the threshold (Bar) for a move there.
type Rating struct {
	Span       file.Span
	Value, Bar float64
}

// Explain says why a file is where it is.
func (in Input) Explain(ctx context.Context, id file.ID) (Account, error) {
	r := in.Round(ctx, NewScan(file.ID{}), nil)
	f, err := r.describe(id, in.History.Get(id)[0])
	if err != nil {
		return Account{}, err
	}
	a := Account{Type: f.Type, Use: f.record.Use, Moves: f.record.Moves, Pinned: f.pinned()}
	var seen tally
	for s := range r.subjects(f, file.Whole()) {
		if err := r.findParts(s); err != nil {
			return Account{}, err
		}
		rating := r.rate(s)
		seen.add(s, rating.Value)
		if len(s.parts) > 0 {
			a.Ratings, a.Value = append(a.Ratings, rating), max(a.Value, rating.Value)
		}
	}
	// Of equal devices, it wants those that it has.
	wants := slices.Concat(seen.on, without(f.choices(), seen.on))
	slices.SortStableFunc(wants, f.compare)
	wants = wants[:f.width()]
	if len(seen.on) > 0 && r.splitsStripe(seen.all, wants[len(wants)-1], wants[0]) {
		wants = seen.on
	}
	a.Wants, a.Reason = namesOf(wants), r.reason(seen, wants)
	return a, r.failure()
}

// tally sums up the subjects of a file.
type tally struct {
	on, cached  []*device
	all         *subject // any of them
	inUse       int
	waiting     int      // of those in use, that are not on their best devices
	best        *subject // of those that wait
	worthOfBest float64
}

func (t *tally) add(s *subject, worth float64) {
	for _, p := range s.parts {
		t.on = append(t.on, without(p.on, t.on)...)
	}
	t.all, t.cached = s, append(t.cached, without(s.cached, t.cached)...)
	if !s.inUse || len(s.parts) == 0 {
		return
	}
	t.inUse++
	if missed, _ := s.missed(); missed != nil {
		t.waiting++
		if t.best == nil || worth > t.worthOfBest {
			t.best, t.worthOfBest = s, worth
		}
	}
}

// rival returns the resident that a unit must beat for a device, or nil if none.
func (r *Round) rival(d *device) *value.Candidate {
	if d.room() >= footprint(chunk) {
		return nil
	}
	if victim := r.victim(d); victim != nil && r.worth(victim, d).Grade >= value.Warm {
		candidate := victim.holding(d)
		return &candidate
	}
	return nil
}

func (r *Round) rate(s *subject) Rating {
	rating := Rating{Span: s.span}
	if len(s.parts) == 0 {
		return rating
	}
	d, p := s.order[0], s.parts[0]
	from := s.fallback(d)
	if from == nil {
		return rating
	}
	c := s.holding(d)
	if !s.inUse && !s.entire {
		c.Bytes = min(c.Bytes, r.unit.Bytes()) // as each of its units would be rated
	}
	c.Cost, c.Sideways = r.cost(s, c.Bytes/int64(max(1, s.Policy.RAID.Data)), from, d), from.Tier == d.Tier
	var rival *value.Candidate
	if missed, _ := s.missed(); missed != nil && s.inUse {
		d, c = missed, r.contender(s, p, s.best(p), missed).candidate
		rival = r.rival(d)
	}
	rating.Value, rating.Bar = r.policy.Worth(c), r.policy.Threshold(c, rival)
	return rating
}

func (r *ranking) reason(seen tally, wants []*device) string {
	s, on := cmp.Or(seen.best, seen.all), seen.on
	missed, piece := s.missed()
	switch {
	case s.Blocks == 0:
		return "It has no data on any device."
	case !slices.Contains(r.Pool.Volumes(), s.id.Volume):
		return "It is in a snapshot, whose use moves nothing. Its data goes with the files that still share it, and otherwise leaves the SSDs."
	case s.Pending:
		return "Its policy has changed, and its data has yet to follow."
	case len(on) == 0:
		return "Its data lacks redundancy or lies on a device that is away or being evacuated, so tiering leaves it to the pool."
	case r.backedOff(s.record):
		return "Its last move failed, so tiering leaves it where it is for up to an hour."
	case s.held && len(seen.cached) > 0:
		return "It was moved by hand. " + r.cachedReason(seen)
	case s.held:
		return "It was moved by hand, and stays until later use or a lack of room justifies a move."
	case s.pinned():
		return r.pinReason(s, on, missed, piece)
	case len(r.devices) == 1:
		return "The pool has only one device."
	case len(seen.cached) > 0 || seen.best != nil && r.leftToCopies(s, s.slowest()):
		return r.cachedReason(seen)
	case missed != nil && r.splitsStripe(s, s.slowest(), missed):
		return fmt.Sprintf("It stays on %s, because the pool has too few fast devices for a whole stripe of %v.", listOf(on), s.Policy.RAID)
	case seen.inUse == 0:
		return coldReason(s, on)
	case !s.entire && s.Size > r.unit.Bytes():
		return r.unitsReason(seen, wants)
	case seen.best == nil:
		return fmt.Sprintf("Its use is %v, which is best served by %s, where it is.", s.kind, listOf(on))
	}
	return fmt.Sprintf("Its use is %v, which is best served by %s. %s", s.kind, listOf(wants), r.obstacle(s, missed, piece))
}

func (r *ranking) unitsReason(seen tally, wants []*device) string {
	reason := fmt.Sprintf("It has %s of %s in use", english.Plural(seen.inUse, "unit", ""), humanize.IBytes(uint64(r.unit.Bytes())))
	if seen.best == nil {
		return fmt.Sprintf("%s, on %s, where its use is best served.", reason, listOf(wants))
	}
	missed, piece := seen.best.missed()
	return fmt.Sprintf("%s, with %d of them on %s. As for the best of the others: %s",
		reason, seen.inUse-seen.waiting, listOf(wants), r.obstacle(seen.best, missed, piece))
}

// missed returns the best device that some of the file would rather be on, or
// nil, and the bytes that it would put there.
func (s *subject) missed() (*device, int64) {
	for _, d := range s.choices() {
		var bytes int64
		for _, p := range s.parts {
			if on := s.best(p); !p.has(d) && s.compare(d, on[len(on)-1]) < 0 {
				bytes += p.piece
			}
		}
		if bytes > 0 {
			return d, bytes
		}
	}
	return nil, 0
}

// slowest returns the device of the slowest tier among those that the subject's parts are on. It must have one.
func (s *subject) slowest() *device {
	var all []*device
	for _, p := range s.parts {
		all = append(all, p.on...)
	}
	return slices.MaxFunc(all, func(a, b *device) int { return cmp.Compare(a.Tier, b.Tier) })
}

func (r *ranking) pinReason(s *subject, on []*device, missed *device, piece int64) string {
	tier := slices.DeleteFunc(slices.Clone(s.order), func(d *device) bool { return !s.pinnedTo(d) })
	pin, outside := "It is pinned to "+s.Policy.Tier, without(on, tier)
	switch {
	case len(outside) == 0:
		return pin + "."
	case missed != nil && s.pinnedTo(missed) && missed.Free-missed.floor < footprint(piece):
		return fmt.Sprintf("%s, which has no room for all of it. The rest is on %s until room can be made.", pin, listOf(outside))
	case missed != nil && s.pinnedTo(missed):
		return fmt.Sprintf("%s, which had no room for all of it. The rest is on %s until a pass moves it.", pin, listOf(outside))
	}
	return fmt.Sprintf("%s, which has too few devices: %v takes %d, and it has %d. The rest is on %s.",
		pin, s.Policy.RAID, s.Policy.RAID.Width(), len(tier), listOf(outside))
}

func coldReason(s *subject, on []*device) string {
	fast := slices.DeleteFunc(slices.Clone(on), func(d *device) bool { return !d.fast })
	switch moves := s.record.Moves; {
	case len(moves) > 0 && len(fast) == 0:
		return fmt.Sprintf("It has had little or no use lately. It was last moved because %s.", moves[len(moves)-1].Reason)
	case len(fast) > 0:
		return fmt.Sprintf("It has had little or no use lately, and stays on %s until the room is needed.", listOf(fast))
	case slices.ContainsFunc(s.order, func(d *device) bool { return d.fast }):
		return fmt.Sprintf("It has had little or no use lately, so it stays on %s and leaves the fast tier's room to others.", listOf(on))
	}
	return fmt.Sprintf("It has had little or no use lately, so it stays on %s.", listOf(on))
}

func (r *ranking) obstacle(s *subject, d *device, piece int64) string {
	wanted := slices.ContainsFunc(s.parts, func(p part) bool { return r.wants(s, p, s.best(p), d) })
	switch {
	case d.room() < footprint(piece) && (wanted || s.entire):
		return fmt.Sprintf("There is no room for all of it on %s, unless it gains more time per byte than data that is there.", d.Name)
	case !wanted && (s.unit.Bounces > 0 || s.entire) && s.unit.Stay < value.Dwell:
		return "It has moved lately, and waits before it moves again."
	case !wanted:
		return "Its use so far would not repay a move."
	}
	return "It has yet to be moved."
}
