package log

import (
	"loris/file"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
)

// copyDistance is the least number of blocks from a page to its second copy, so
// that one stray write or scratch is unlikely to reach both.
const copyDistance = 32

// policy is the layout's [core.Policy].
type policy struct {
	module *core.Module
	space  *space.Map
	open   space.Run // from the head of the log to the end of its segment

	firstCopies space.Addr // where the last run of them begins
	cleaner     cleaner
}

func newPolicy(m *core.Module) core.Policy {
	p := &policy{module: m, space: m.Space()}
	p.open = space.Run{Start: m.Cursor(), End: p.space.Segment(m.Cursor()).End}
	p.cleaner.stuck = map[space.Run]file.Block{}
	return p
}

// Data implements [core.Policy].
func (p *policy) Data(want core.Want) (core.Grant, error) {
	run, err := p.appendData(want.Span.Len())
	return core.Grant{Run: run}, err
}

func (p *policy) appendData(blocks file.Block) (space.Run, error) { return p.advance(1, blocks) }

// Pages implements [core.Policy].
func (p *policy) Pages(which core.Copy, blocks file.Block) (space.Run, error) {
	const pair = 2
	run, err := p.advance(pair, blocks)
	tooNear := space.RunAt(p.firstCopies, copyDistance)
	for tries := 0; err == nil && which == core.Second && tooNear.Contains(run.Start) && tries < 2; tries++ {
		p.open.Start = tooNear.End
		run, err = p.advance(pair, blocks)
	}
	if which == core.First {
		p.firstCopies = run.Start
	}
	return run, err
}

// advance returns the next available run, of least blocks if it can, and moves
// the head of the log past it.
func (p *policy) advance(least, most file.Block) (space.Run, error) {
	run, err := p.space.Next(p.open, least, most)
	if err == nil && run.Empty() {
		p.open, err = p.nextSegment()
		if err == nil {
			run, err = p.space.Next(p.open, least, most)
		}
	}
	if err == nil && run.Empty() {
		run, err = p.space.Fit(p.module.Cursor(), least, most)
		p.open = p.space.Segment(run.Start)
	}
	if err == nil {
		p.open.Start = run.End
		p.module.SetCursor(run.End)
	}
	return run, err
}

// nextSegment returns the next clean segment, or else the one with most room.
func (p *policy) nextSegment() (space.Run, error) {
	zones, err := p.space.Zones(p.open.End)
	if err != nil {
		return space.Run{}, err
	}
	var roomiest space.Region
	for zone := range zones {
		if whole := min(zone.Len(), p.space.SegmentLen()); zone.Clean > 0 && zone.Available >= whole {
			segment, err := p.bestSegment(zone.Run)
			if err != nil || segment.Available == segment.Len() {
				return segment.Run, err
			}
		}
		if p.room(zone) > p.room(roomiest) {
			roomiest = zone
		}
	}
	segment, err := p.bestSegment(roomiest.Run)
	return segment.Run, err
}

// bestSegment returns the segment of a zone with most room.
func (p *policy) bestSegment(zone space.Run) (best space.Region, err error) {
	// The one after the head needs no seek, and saves counting the rest.
	if zone.Contains(p.open.End) {
		next, err := p.space.Segments(p.space.Segment(p.open.End))
		if err != nil {
			return best, err
		}
		if next[0].Available == next[0].Len() {
			return next[0], nil
		}
	}
	segments, err := p.space.Segments(zone)
	for _, s := range segments {
		if p.room(s) > p.room(best) {
			best = s
		}
	}
	return best, err
}

// room scores a region as a place to write. Writing into one that is about to be
// clean would undo that, so those come last.
func (p *policy) room(r space.Region) file.Block {
	if r.Run == p.cleaner.victim || r.Used == 0 && r.Available < r.Len() {
		return min(r.Available, 1)
	}
	return r.Available * 2
}
