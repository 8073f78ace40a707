package replay

import (
	"cmp"
	"slices"
	"time"

	"loris/file"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// placer puts a policy's decisions into effect on the simulated SSD, as the
// daemon's planner does on a pool's devices.
type placer struct {
	*tier
	settings settings.Settings
	model    *value.Model
	spec     value.Spec
	policy   value.Policy
	budget   value.Budget
	least    value.Least

	now    time.Time
	period uint32
	// These count the requests since each piece of work that looks at many units.
	reviewed, searched, placed int
}

func newPlacer(t *tier, spec value.Spec, s settings.Settings) *placer {
	config := value.Config{
		Unit: t.unit, Fast: int64(t.capacity) * t.unit, Limit: max(value.MaxUnits, 2*t.capacity), HalfLife: s.HalfLife, Period: s.Period,
	}
	return &placer{tier: t, settings: s, model: value.NewModel(config), spec: spec}
}

func (p *placer) note(key value.Key, use file.Use, now time.Time) {
	p.reviewed, p.searched, p.placed = p.reviewed+1, p.searched+1, p.placed+1
	if quiet := now.Sub(p.now) > p.settings.Interval; p.placed > p.model.Len() && (quiet || p.settings.OffPeak.Contain(now) || p.period != p.model.Period()) {
		p.placeAll()
	}
	p.now = now
	p.model.Advance(now)
	u := p.model.Note(use, p.has(key))
	if !u.Fast {
		if p.policy == nil || p.reviewed > p.model.Len()/4 {
			p.review()
		}
		p.offer(p.candidate(u))
	}
}

func (p *placer) review() {
	p.policy, p.reviewed = p.spec.New(p.model, value.Pass{FastWrite: usage.WriteCost(ssd().speeds()), SlowWrite: usage.WriteCost(hdd().speeds())}), 0
}

func (p *placer) candidate(u value.Unit) value.Candidate {
	slow, fast := hdd().speeds(), ssd().speeds()
	u.Bytes = p.unit
	return value.Candidate{Unit: u, Gain: u.Use.Gain(slow, fast), Seek: u.Use.OneSeek().Gain(slow, fast), Cost: p.cost(), Weight: 1}
}

// offer moves a unit up if it deserves the room.
func (p *placer) offer(c value.Candidate) {
	if !p.policy.Admits(c, nil) {
		return
	}
	bytes, writes := p.budget.Allows(p.settings.Limits, p.now)
	if bytes <= 0 || writes < p.unit {
		return
	}
	if p.full() {
		victim, found := p.victim()
		if !found || !p.policy.Admits(c, &victim) {
			return
		}
		p.least.Drop()
		p.move(victim.Key, false)
	}
	p.move(c.Key, true)
}

// victim returns the least unit on the SSD.
func (p *placer) victim() (value.Candidate, bool) {
	if len(p.least.Residents) == 0 && p.searched > p.capacity/32 || p.searched > p.capacity {
		p.search()
	}
	for ; len(p.least.Residents) > 0; p.least.Drop() {
		r := p.least.Residents[0]
		c := p.candidate(p.model.Get(value.Key{File: r.File, Start: r.Span.Start}))
		if p.has(c.Key) && !r.Outgrown(value.Holding(p.policy, c)) {
			return c, true
		}
	}
	return value.Candidate{}, false
}

func (p *placer) search() {
	p.least, p.searched = value.Least{K: max(16, p.capacity/8)}, 0
	for key := range p.holds {
		p.least.Add(value.Resident{File: key.File, Span: p.span(key), Worth: value.Holding(p.policy, p.candidate(p.model.Get(key)))})
	}
	p.least.Sort()
}

// placeAll offers every unit, the most valuable first.
func (p *placer) placeAll() {
	p.review()
	p.placed, p.period = 0, p.model.Period()
	var candidates []value.Candidate
	for u := range p.model.From(value.Key{}) {
		switch c := p.candidate(u); {
		case p.has(u.Key) && p.policy.Demotes(c):
			p.move(u.Key, false)
		case !p.has(u.Key) && p.policy.Admits(c, nil):
			candidates = append(candidates, c)
		}
	}
	slices.SortStableFunc(candidates, func(a, b value.Candidate) int { return cmp.Compare(p.policy.Worth(b), p.policy.Worth(a)) })
	for _, c := range candidates {
		p.offer(c)
	}
}

func (p *placer) span(key value.Key) file.Span {
	return file.Span{Start: key.Start, End: key.Start + file.BlocksFor(p.unit)}
}

func (p *placer) move(key value.Key, up bool) {
	p.tier.move(key, up)
	p.model.Moved(key.File, p.span(key), up)
	var writes int64
	if up {
		writes = p.unit
	}
	p.budget.Spend(p.settings.Limits, p.now, p.unit, writes)
}
