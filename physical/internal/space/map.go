package space

import (
	"fmt"
	"math/bits"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
)

// MaxClock is where [Totals.Clock] stops.
const MaxClock = 1 << 62

// Totals are what a root holds of its map.
type Totals struct {
	Used file.Block
	// Clock counts the blocks that were ever taken. Ages are measured in it.
	Clock file.Block
}

// Map is the state of every block of a device.
type Map struct {
	tree  *tree.Tree
	pager tree.Pager
	roots []*tree.Tree // since the last Release, oldest first

	size, segmentLen, zoneLen Addr

	totals     Totals
	waiting    file.Block
	zones      []zone
	groups     map[int]*group
	groupLimit int
	dirty      bool

	stale staleness

	fence   Set
	longest file.Block // Find has no longer run to offer
}

const (
	minSegment = 64
	// maxSegment takes a disk six times as long to read as to seek to.
	maxSegment = 2048
)

// Open returns the map of size blocks in t, which was just opened at root.
func Open(t *tree.Tree, root tree.Ref, pager tree.Pager, size file.Block, totals Totals) *Map {
	m := &Map{
		tree: t, pager: pager, roots: []*tree.Tree{tree.Open(root, pager, 0)},
		size: Addr(size), totals: totals, groups: map[int]*group{}, groupLimit: maxGroups, longest: unknown,
		stale: newStaleness(Addr(size)),
	}
	m.segmentLen, m.zoneLen = divisions(size)
	return m
}

// divisions returns the lengths of the segments and the zones of a device.
func divisions(size file.Block) (segmentLen, zoneLen Addr) {
	segmentLen = min(max(minSegment, Addr(1)<<bits.Len64(uint64(size/128))), maxSegment)
	for zoneLen = segmentLen; zoneLen*maxZones < Addr(size); {
		zoneLen *= 2
	}
	return segmentLen, zoneLen
}

// All returns the blocks of the device.
func (m *Map) All() Run { return Run{0, m.size} }

// SegmentLen returns the length of a segment. The last may be shorter.
func (m *Map) SegmentLen() file.Block { return file.Block(m.segmentLen) }

// Segment returns the segment of an address.
func (m *Map) Segment(at Addr) Run {
	return RunAt(at-at%m.segmentLen, m.SegmentLen()).Intersect(m.All())
}

// Totals returns what the next root must hold.
func (m *Map) Totals() Totals { return m.totals }

// Waiting returns the number of waiting blocks.
func (m *Map) Waiting() file.Block { return m.waiting }

// Available returns the number of available blocks.
func (m *Map) Available() file.Block { return file.Block(m.size) - m.totals.Used - m.waiting }

// Take marks a run of available blocks as used.
func (m *Map) Take(r Run) error {
	return m.change(r, func(part Run, g *group, z *zone) error {
		if g.busy.count(part) > 0 {
			return fmt.Errorf("the space map is %w: %v are taken twice", file.ErrCorrupt, part)
		}
		if g.used.count(m.Segment(part.Start)) == 0 {
			z.occupied++
		}
		g.used.flip(part)
		g.busy.flip(part)
		m.totals.Clock = min(MaxClock, m.totals.Clock+part.Len())
		m.totals.Used += part.Len()
		z.used, z.stamp = z.used+part.Len(), m.totals.Clock
		return nil
	})
}

// Free marks a run of used blocks as unused.
func (m *Map) Free(r Run) error {
	return m.change(r, func(part Run, g *group, z *zone) error {
		if g.used.count(part) < part.Len() || z.used < part.Len() || z.occupied == 0 {
			return fmt.Errorf("the space map is %w: %v are freed twice", file.ErrCorrupt, part)
		}
		g.used.flip(part)
		for i, mask := range words(part) {
			g.busy[i] &^= mask &^ g.committed[i]
		}
		if g.used.count(m.Segment(part.Start)) == 0 {
			z.occupied--
		}
		m.stale.note(&m.stale.freed, part)
		held := g.committed.count(part)
		m.totals.Used, m.waiting = m.totals.Used-part.Len(), m.waiting+held
		z.used, z.waiting, z.freed = z.used-part.Len(), z.waiting+held, z.freed+held
		if held < part.Len() {
			z.longest, m.longest = unknown, unknown
		}
		return nil
	})
}

// change calls edit for the part of r in each segment.
func (m *Map) change(r Run, edit func(part Run, g *group, z *zone) error) error {
	if r.Start < 0 || r.End > m.size {
		return fmt.Errorf("an address is %w: %v lie outside the device", file.ErrCorrupt, r)
	}
	for part := range cut(r, m.segmentLen) {
		g, err := m.group(part.Start)
		if err != nil {
			return err
		}
		z := m.zoneOf(part.Start)
		if err := edit(part, g, z); err != nil {
			return err
		}
		g.dirty, z.dirty, z.touched, m.dirty = true, true, true, true
	}
	return nil
}

// Dirty reports whether Save has work to do.
func (m *Map) Dirty() bool { return m.dirty }

// Save puts the changes into the tree.
func (m *Map) Save() error {
	if !m.dirty {
		return nil
	}
	m.dirty = false
	if err := m.saveZones(); err != nil {
		return err
	}
	return m.saveGroups()
}

// Commit says that the present state, which is saved, has become a root.
func (m *Map) Commit(root tree.Ref) {
	m.roots = append(m.roots, tree.Open(root, m.pager, 0))
	m.stale.committed.absorb(&m.stale.freed)
	for _, g := range m.groups {
		g.committed = g.used
	}
	for i := range m.zones {
		m.zones[i].freed, m.zones[i].touched = 0, false
	}
}

// Release makes available what only the roots before the last need.
func (m *Map) Release() {
	if len(m.roots) == 1 {
		return
	}
	m.roots = slices.Delete(m.roots, 0, len(m.roots)-1)
	m.stale.released.absorb(&m.stale.committed)
	for _, g := range m.groups {
		g.busy = g.used
		g.busy.add(&g.committed)
	}
	m.waiting, m.longest = 0, unknown
	for i := range m.zones {
		z := &m.zones[i]
		if z.waiting > z.freed {
			z.waiting, z.longest = z.freed, unknown
		}
		m.waiting += z.waiting
	}
}
