package log

import (
	"loris/file"
	"loris/physical/internal/space"
)

const (
	// Writing through holes is as fast as they are many, so only a segment that
	// is half empty is worth cleaning while writes wait.
	busyFullness = 0.5
	idleFullness = 15.0 / 16
	// busyTarget is the clean blocks that are kept ahead of writes, if that is no
	// more than a quarter of the free space.
	busyTarget = 16 << 10
	maxStuck   = 1024
)

// cleaner is the state of cleaning. None of it outlasts the module.
type cleaner struct {
	victim space.Run
	// stuck holds the zones and segments where cleaning got no further, each with
	// its used blocks then. They are passed over until that number changes.
	stuck map[space.Run]file.Block
}

// Tidy implements [core.Policy]. A step cleans one segment.
func (p *policy) Tidy(idle bool) (more bool, err error) {
	if p.module.Spent() {
		return false, nil
	}
	fullness := busyFullness
	if idle {
		fullness = idleFullness
	}
	zone, err := p.chooseZone(idle, fullness)
	if err != nil || zone.Empty() {
		return false, err
	}
	segments, err := p.space.Segments(zone.Run)
	if err != nil {
		return false, err
	}
	var victim space.Region
	for _, s := range segments {
		if p.benefit(s, fullness) > p.benefit(victim, fullness) {
			victim = s
		}
	}
	if victim.Empty() {
		p.module.Spend(p.space.SegmentLen())
		p.cleaner.giveUp(zone)
		return true, nil
	}
	return p.clean(victim.Run)
}

// chooseZone returns the zone that is most worth cleaning, or an empty one if
// enough is clean.
func (p *policy) chooseZone(idle bool, fullness float64) (best space.Region, err error) {
	zones, err := p.space.Zones(0)
	if err != nil {
		return best, err
	}
	var clean file.Block
	for zone := range zones {
		clean += zone.Clean
		if p.benefit(zone, fullness) > p.benefit(best, fullness) {
			best = zone
		}
	}
	free := p.space.Available() + p.space.Waiting()
	target := min(free/4, busyTarget)
	if idle {
		target = free * 2 / 3
	}
	if clean >= target {
		return space.Region{}, nil
	}
	return best, nil
}

// benefit returns the space that cleaning a region gains, times how long that is
// likely to stay free, over the cost of reading it and writing what it holds. It
// is zero for a region that should be left.
func (p *policy) benefit(r space.Region, fullness float64) float64 {
	u := r.Fullness()
	if u > fullness || p.cleaner.stuck[r.Run] == r.Used || r.Run == p.space.Segment(p.open.End-1) {
		return 0
	}
	return (1 - u) * float64(r.Age+1) / (1 + u)
}

// clean empties a segment, and reports whether there was room to.
func (p *policy) clean(segment space.Run) (done bool, err error) {
	pieces, err := p.module.Owners(segment)
	if err != nil || !p.module.CanMove(pieces) {
		return false, err
	}
	c := &p.cleaner
	c.victim = segment
	p.module.Spend(segment.Len())
	defer func() { c.victim = space.Run{} }()
	if err := p.module.Move(pieces, p.appendData); err != nil {
		return false, err
	}
	if err := p.module.MovePages(segment); err != nil {
		return false, err
	}
	after, err := p.space.Segments(segment)
	if err == nil && after[0].Used > 0 {
		c.giveUp(after[0])
	}
	return true, err
}

func (c *cleaner) giveUp(r space.Region) {
	if len(c.stuck) >= maxStuck {
		clear(c.stuck)
	}
	c.stuck[r.Run] = r.Used
}
