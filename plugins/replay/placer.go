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
	policy   value.Policy
	judge    value.Judge
	budget   value.Budget
	least    value.Least

	now    time.Time
	period uint32
	// These count the requests since each piece of work that looks at many units.
	judged, searched, placed int
}

func newPlacer(t *tier, policy value.Policy, s settings.Settings) *placer {
	config := value.Config{
		Unit: t.unit, Fast: int64(t.capacity) * t.unit, Limit: max(value.MaxUnits, 2*t.capacity), HalfLife: s.HalfLife, Period: s.Period,
	}
	return &placer{tier: t, settings: s, model: value.NewModel(config), policy: policy}
}

func (p *placer) note(key value.Key, use file.Use, now time.Time) {
	p.judged, p.searched, p.placed = p.judged+1, p.searched+1, p.placed+1
	if quiet := now.Sub(p.now) > p.settings.Interval; p.placed > p.model.Len() && (quiet || p.settings.OffPeak.Contain(now) || p.period != p.model.Period()) {
		p.placeAll()
	}
	p.now = now
	p.model.Advance(now)
	if u := p.model.Note(use, p.has(key)); !u.Fast {
		if p.judge == nil || p.judged > p.model.Len()/4 {
			p.review()
		}
		p.offer(p.claim(u))
	}
}

func (p *placer) review() {
	p.judge, p.judged = p.policy.Judge(p.model, value.Occasion{FastWrite: usage.WriteCost(ssd().speeds()), SlowWrite: usage.WriteCost(hdd().speeds())}), 0
}

func (p *placer) claim(u value.Unit) value.Claim {
	slow, fast := hdd().speeds(), ssd().speeds()
	u.Bytes = p.unit
	return value.Claim{Unit: u, Gain: u.Use.Gain(slow, fast), Seek: u.Use.OneSeek().Gain(slow, fast), Cost: p.cost(), Weight: 1}
}

// offer moves a unit up if it deserves the room.
func (p *placer) offer(c value.Claim) {
	if !p.judge.Admits(c, nil) {
		return
	}
	if bytes, writes := p.budget.Allows(p.settings.Limits, p.now); bytes <= 0 || writes < p.unit {
		return
	}
	if p.full() {
		victim, found := p.victim()
		if !found || !p.judge.Admits(c, &victim) {
			return
		}
		p.least.Drop()
		p.move(victim.Key, false)
	}
	p.move(c.Key, true)
}

// victim returns the least unit on the SSD.
func (p *placer) victim() (value.Claim, bool) {
	if len(p.least.Residents) == 0 && p.searched > p.capacity/32 || p.searched > p.capacity {
		p.search()
	}
	for ; len(p.least.Residents) > 0; p.least.Drop() {
		r := p.least.Residents[0]
		c := p.claim(p.model.Get(value.Key{File: r.File, Start: r.Span.Start}))
		if p.has(c.Key) && !r.Outgrown(value.Holding(p.judge, c)) {
			return c, true
		}
	}
	return value.Claim{}, false
}

func (p *placer) search() {
	p.least, p.searched = value.Least{K: max(16, p.capacity/8)}, 0
	for key := range p.holds {
		p.least.Add(value.Resident{File: key.File, Span: p.span(key), Worth: value.Holding(p.judge, p.claim(p.model.Get(key)))})
	}
	p.least.Sort()
}

// placeAll offers every unit, the most valuable first.
func (p *placer) placeAll() {
	p.review()
	p.placed, p.period = 0, p.model.Period()
	var claims []value.Claim
	for u := range p.model.From(value.Key{}) {
		switch c := p.claim(u); {
		case p.has(u.Key) && p.judge.Sheds(c):
			p.move(u.Key, false)
		case !p.has(u.Key) && p.judge.Admits(c, nil):
			claims = append(claims, c)
		}
	}
	slices.SortStableFunc(claims, func(a, b value.Claim) int { return cmp.Compare(p.judge.Worth(b), p.judge.Worth(a)) })
	for _, c := range claims {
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
