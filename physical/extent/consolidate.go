package extent

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/physical/internal/core"
	"loris/physical/internal/space"
)

const (
	// maxFullness is the most that a segment may hold to be worth clearing.
	maxFullness = 7.0 / 8
	maxVictims  = 16 << 10
	// roundShare makes a round count as work on that part of the device, since it
	// reads the whole tree.
	roundShare = 16
)

// round is the clearing of some segments, to make long runs of free space. With
// no reverse map, it takes a sweep over all extents to find what lies in them.
type round struct {
	victims []space.Run // whose pages have yet to move
	set     space.Set   // all of the victims
	cursor  []byte
	swept   bool
}

// consolidate does a step of a round, and starts one if that is worth it.
func (p *policy) consolidate() (more bool, err error) {
	r := &p.round
	if len(r.victims) == 0 {
		victims, err := p.chooseVictims()
		if err != nil || len(victims) == 0 {
			return false, err
		}
		*r = round{victims: victims, set: space.SetOf(victims...)}
		p.module.Spend(p.space.All().Len() / roundShare)
	}
	if !r.swept {
		return true, p.sweep()
	}
	victim := r.victims[0]
	r.victims = r.victims[1:]
	return true, p.module.MovePages(victim)
}

// sweep moves the next batch of data out of the victims.
func (p *policy) sweep() error {
	r := &p.round
	pieces, next, err := p.module.Sweep(r.cursor, p.space.SegmentLen(), func(run space.Run) space.Run {
		return r.set.From(run.Start)
	})
	r.cursor, r.swept = next, next == nil
	if err != nil || len(pieces) == 0 {
		return err
	}
	if !p.module.CanMove(pieces) {
		*r = round{} // writes have taken the room meanwhile
		return nil
	}
	p.fence(r.set...)
	defer p.fence()
	return p.module.Move(pieces, func(blocks file.Block) (space.Run, error) {
		run, err := p.space.Fit(p.module.Cursor(), min(blocks, seekBlocks), blocks)
		if err == nil {
			p.module.SetCursor(run.End)
		}
		return run, err
	})
}

// chooseVictims returns the emptiest segments, as many as would make half of the
// free space clean and can be moved now.
func (p *policy) chooseVictims() (victims []space.Run, err error) {
	all, err := p.space.Zones(0)
	if err != nil || p.module.Spent() {
		return nil, err
	}
	lack := (p.space.Available() + p.space.Waiting()) / 2
	for zone := range all {
		lack -= zone.Clean
	}
	if lack < p.space.SegmentLen() {
		return nil, nil
	}
	candidates, err := p.candidates(slices.Collect(all))
	room := p.module.Usage().Free()
	for _, s := range candidates {
		// A victim's own holes are no place for its data, and tiny holes are none either.
		room -= 2*s.Used + s.Available
		if room < 0 || lack <= 0 {
			break
		}
		victims, lack = append(victims, s.Run), lack-(s.Len()-s.Used)
	}
	return victims, err
}

// candidates returns the segments that are worth clearing, from the emptiest
// zones, and the emptiest first.
func (p *policy) candidates(zones []space.Region) (found []space.Region, err error) {
	emptier := func(a, b space.Region) int { return cmp.Compare(a.Fullness(), b.Fullness()) }
	slices.SortStableFunc(zones, emptier)
	for _, zone := range zones {
		if zone.Fullness() > maxFullness || len(found) >= maxVictims {
			break
		}
		segments, err := p.space.Segments(zone.Run)
		if err != nil {
			return nil, err
		}
		for _, s := range segments {
			// Pages would only come back to their homes.
			atHome := s.Start < p.home(core.First).End || s.End > p.home(core.Second).Start
			if s.Fullness() <= maxFullness && !atHome {
				found = append(found, s)
			}
		}
	}
	slices.SortStableFunc(found, emptier)
	return found, nil
}
