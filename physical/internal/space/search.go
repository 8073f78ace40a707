package space

import (
	"fmt"
	"slices"

	"loris/file"
)

// searchBudget bounds the blocks of the zones without a clean segment that one
// search looks through.
const searchBudget = 1 << 21

// seek returns the first address in r that is busy, or is not, or else r.End.
func (m *Map) seek(r Run, busy bool) (Addr, error) {
	for part := range cut(r, groupLen) {
		g, err := m.group(part.Start)
		if err != nil {
			return 0, err
		}
		if at := g.busy.seek(part, busy); at < part.End {
			return at, nil
		}
	}
	return r.End, nil
}

// extend returns the available run that begins at start, up to most blocks.
func (m *Map) extend(start Addr, most file.Block) (Run, error) {
	end, err := m.seek(RunAt(start, most).Intersect(m.All()), true)
	return Run{start, end}, err
}

// At returns the available run outside the fence that begins at start, up to
// most blocks. It may be empty.
func (m *Map) At(start Addr, most file.Block) (Run, error) {
	if f := m.fence.From(start); !f.Empty() {
		most = min(most, Run{start, f.Start}.Len())
	}
	return m.extend(start, most)
}

// Next returns the first available run within a short one that has least to
// most blocks, or an empty run. It ignores the fence.
func (m *Map) Next(within Run, least, most file.Block) (Run, error) {
	for within = within.Intersect(m.All()); !within.Empty(); {
		start, err := m.seek(within, false)
		if err != nil {
			return Run{}, err
		}
		r, err := m.extend(start, min(most, Run{start, within.End}.Len()))
		if err != nil || r.Len() >= least {
			return r, err
		}
		within.Start = r.End + 1
	}
	return Run{}, nil
}

// Fence names the runs that At and Find keep out of, in place of the last ones.
func (m *Map) Fence(runs Set) {
	if slices.Equal(runs, m.fence) {
		return
	}
	for _, old := range m.fence {
		for part := range cut(old.Intersect(m.All()), m.zoneLen) {
			if m.zones != nil {
				m.zoneOf(part.Start).longest = unknown
			}
		}
	}
	m.fence, m.longest = runs, unknown
}

// Find returns the next available run outside the fence that has least to most
// blocks, from an address on and round the device, or an empty run. It may
// overlook a run if least is more than one.
func (m *Map) Find(from Addr, least, most file.Block) (Run, error) {
	if r, err := m.At(from, most); err != nil || r.Len() >= least {
		return r, err
	}
	if err := m.loadZones(); err != nil || least > m.longest {
		return Run{}, err
	}
	from %= m.size
	budget := file.Block(searchBudget)
	// The first zone comes twice: from the address on, and at last as a whole.
	for i := range len(m.zones) + 1 {
		index := (int(from/m.zoneLen) + i) % len(m.zones)
		z, region := &m.zones[index], m.describe(index)
		// A run may go on in the next zone, so half of it here will do.
		if z.longest < least || region.Available*2 < min(least, m.SegmentLen()) ||
			least > 1 && region.Clean == 0 && budget <= 0 {
			continue
		}
		if i == 0 {
			region.Start = from
		}
		r, err := m.firstFit(region.Run, least, most)
		if err != nil || r.Len() >= least {
			return r, err
		}
		if i > 0 {
			z.longest, budget = r.Len(), budget-region.Len()
		}
	}
	m.longest = least - 1
	return Run{}, nil
}

// firstFit returns the first run outside the fence that begins within another
// and has least blocks, or else the longest.
func (m *Map) firstFit(within Run, least, most file.Block) (longest Run, err error) {
	for {
		within.Start, err = m.seek(within, false)
		if err != nil || within.Empty() {
			return longest, err
		}
		r, err := m.At(within.Start, most)
		if err != nil || r.Len() >= least {
			return r, err
		}
		if r.Len() > longest.Len() {
			longest = r
		}
		within.Start = r.End
		if r.Empty() {
			within.Start = m.fence.From(r.Start).End
		}
	}
}

// Fit is like Find, but accepts ever shorter runs, and at last for one
// behind the fence. It fails only if no block is available.
func (m *Map) Fit(from Addr, least, most file.Block) (Run, error) {
	for ; ; least = (least + 1) / 2 {
		if r, err := m.Find(from, least, most); err != nil || !r.Empty() {
			return r, err
		}
		if least == 1 {
			break
		}
	}
	for _, f := range m.fence {
		if r, err := m.Next(f, 1, most); err != nil || !r.Empty() {
			return r, err
		}
	}
	if m.Available() > 0 {
		return Run{}, fmt.Errorf("the space map is %w: its summaries promise blocks that it lacks", file.ErrCorrupt)
	}
	return Run{}, file.ErrNoSpace
}

// UsedRuns returns the runs of used blocks within a short one.
func (m *Map) UsedRuns(within Run) (runs []Run, err error) {
	for part := range cut(within, groupLen) {
		g, err := m.group(part.Start)
		if err != nil {
			return nil, err
		}
		runs = slices.AppendSeq(runs, g.used.runs(part))
	}
	return runs, nil
}
